"""What the tables must satisfy, and the slips that get a warning."""
