"""Judge a run: replay it in the simulator, and compare."""

from .validate import validate_run

__all__ = ["validate_run"]
