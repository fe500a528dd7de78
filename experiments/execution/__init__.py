"""Run a study's jobs, here or on a cluster, and keep a journal of them."""
