"""Turn each section of a scenario into the objects that a run uses."""
