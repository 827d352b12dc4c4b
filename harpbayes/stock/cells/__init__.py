"""From a file, sheet or DataFrame to rows of values, each with the place where it stood."""
