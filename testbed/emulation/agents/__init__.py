"""The processes that a run starts. Each ends with its run, and imports little, so that it starts quickly."""
