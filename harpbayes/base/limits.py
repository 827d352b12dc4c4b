"""Sizes past which input is refused, all far above real use."""

YEARS = 1_000
AGE = 300
FILE_BYTES = 20_000_000
ROWS = 200_000
DRAWS = 200_000
HORIZON = 500
SEALS = 1e12
SEED = 2**63 - 1
# Draws x years x ages held at once: 2 GB of numbers.
CELLS = 250_000_000
