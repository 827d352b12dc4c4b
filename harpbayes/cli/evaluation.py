"""harpbayes evaluate."""

import contextlib
import shutil
from argparse import Namespace
from pathlib import Path

from harpbayes import evaluation
from harpbayes.assessment import Ensemble
from harpbayes.base.errors import InputError
from harpbayes.base.settings import suggest
from harpbayes.cli.checking import study_of
from harpbayes.cli.common import check_writable, finish, fit_at, given, say
from harpbayes.inference.posterior import Posterior


def _member(path: str, name: str) -> Posterior:
    saved = fit_at(path)
    members = saved.members if isinstance(saved, Ensemble) else {saved.model.name: saved}
    if name not in members:
        raise InputError(f"--member {name}: {path} has no such model. {suggest(name, members)}")
    return members[name]


def evaluate(arguments: Namespace) -> int:
    check_writable(arguments.out)
    if Path(arguments.out, "fit.nc").exists():
        raise InputError(
            f"{arguments.out}: this holds a fit, whose summary and report would be replaced. Give "
            "--out another folder."
        )
    fits = arguments.fits
    if arguments.member is not None:
        fits = [_member(path, arguments.member) for path in fits]
    study = study_of(arguments, "loop")
    flags = ("strategies", "replicates", "years", "seed", "plans", "verify")
    found = evaluation.evaluate(fits, study=study, **given(arguments, flags))
    say(found)
    status = finish(found.outputs(), arguments.out)
    # The finished jobs were kept only so that an interrupted run could resume.
    kept = Path(study.folder or "")
    shutil.rmtree(kept, ignore_errors=True)
    with contextlib.suppress(OSError):
        kept.parent.rmdir()
    return status
