"""Carry a run out, in the simulator or on the emulated network, and read its records."""

from .emulation.options import EmulationOptions
from .errors import PrerequisiteError, RunError, RunFolderError
from .records import Run
from .runner import run_scenario
from .validation import validate_run

__all__ = [
    "EmulationOptions",
    "PrerequisiteError",
    "Run",
    "RunError",
    "RunFolderError",
    "run_scenario",
    "validate_run",
]
