"""Reads one table from a grid, or the settings, as stock.toml directs."""
