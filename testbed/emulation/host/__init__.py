"""The Linux machine that a run is on: its tools, its limits and its scheduler."""
