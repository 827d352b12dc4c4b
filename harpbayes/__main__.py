from harpbayes.cli import main

raise SystemExit(main())
