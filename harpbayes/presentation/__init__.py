"""How numbers, text and figures look."""
