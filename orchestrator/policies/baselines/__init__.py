"""The paper's four baselines. All keep the base order, and meet the same commit check as RQ-SAFE."""
