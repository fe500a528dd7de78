"""Find the constants that the paper leaves open: RQ-SAFE's cost, and the workloads `w1` to `w4`."""
