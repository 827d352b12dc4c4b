"""Figures, the HTML report, and the files that a run writes."""
