"""Sampling a model, refitting it quickly, and simulating from it."""
