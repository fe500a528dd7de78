"""The processes that a run starts. Each ends when its run does."""
