"""The two yearly steps, each with its scan and its fused kernel."""
