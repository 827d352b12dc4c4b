"""The loop itself, the jobs that it runs in, its measures, and the search for a setting."""
