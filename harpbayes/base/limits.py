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
# Of a closed loop: its true herds, the draws that each assessment projects, the years of all
# replicates of one strategy, those of all strategies and trials together, and its refits.
LOOP_REPLICATES = 20_000
LOOP_DRAWS = 4_000
LOOP_YEARS = 2_000_000
LOOP_YEARS_IN_ALL = 15_000_000
LOOP_REFITS = 100_000
