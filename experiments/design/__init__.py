"""Describe a study: the runs to make, and the tables and charts to make of their results."""
