"""Carry a run out, in the simulator or on the emulated network, and read its records."""

from importlib import import_module
from typing import TYPE_CHECKING

from .emulation.options import EmulationOptions
from .errors import PrerequisiteError, RunError, RunFolderError

if TYPE_CHECKING:
    from .records.reader import Run
    from .runner import run_scenario
    from .validation import validate_run
else:
    # The emulation's agents live in this package, and should start without loading all that these need.
    _LAZY = {"Run": ".records.reader", "run_scenario": ".runner", "validate_run": ".validation"}

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_LAZY[name], __name__), name)


__all__ = [
    "EmulationOptions",
    "PrerequisiteError",
    "Run",
    "RunError",
    "RunFolderError",
    "run_scenario",
    "validate_run",
]
