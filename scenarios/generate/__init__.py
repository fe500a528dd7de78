"""Draw instances and requests from a seed."""
