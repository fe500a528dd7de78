"""Routes over links that have a bandwidth."""
