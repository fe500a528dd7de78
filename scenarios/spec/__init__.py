"""A scenario as it is written: its YAML, its keys, and the notation for chains."""
