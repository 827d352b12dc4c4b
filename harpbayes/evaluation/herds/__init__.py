"""The true herds: where they come from, how they change, and the data that they yield."""
