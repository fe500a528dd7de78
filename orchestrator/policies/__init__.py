"""The interface of a policy, what policies share, and the built-in ones."""
