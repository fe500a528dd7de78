"""A run's folder: its rows, and how they are written, summed up and read."""
