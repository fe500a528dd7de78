"""A run's workspace and namespaces, and the cleanup that removes them however the run ends."""
