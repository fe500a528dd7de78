"""Judge a run: replay it in the simulator, and compare.

It reads only the records. Its replays never use the orchestrator's delay model, so a fault there cannot hide.
"""

from .validate import validate_run

__all__ = ["validate_run"]
