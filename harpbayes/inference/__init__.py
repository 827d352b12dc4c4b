"""Sampling, and the saved result. Only `sample` and its parts import PyMC."""
