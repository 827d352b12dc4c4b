"""What every layer rests on: errors, limits, files, settings, caches, cores and progress."""
