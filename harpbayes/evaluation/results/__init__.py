"""What an evaluation found, in tables, figures and words."""
