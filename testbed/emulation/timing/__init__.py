"""Model time, and the decisions that depend on how punctual the host is. Nothing here does I/O."""
