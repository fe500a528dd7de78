"""The problem as plain values: requests, resources and plans, with the delay model and the CPU fit rule."""
