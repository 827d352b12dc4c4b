"""A fit's draws, their file, and what they say of the fitted years."""
