"""The yearly step, its scan and its fused kernel."""
