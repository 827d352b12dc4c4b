"""Runs a PyMC model without compiling it: its graph is written on a tape, which a machine plays."""

from typing import Literal

# Whether a herd's years may be run by a fused kernel, or always by their scan.
type Engine = Literal["kernel", "scan"]
