"""The paper's four baselines, the two floors, and `headroom`."""
