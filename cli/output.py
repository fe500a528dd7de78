"""The output that commands share: JSON, errors, notes and tables."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, NoReturn

import typer

from rqsafe.common.text import aligned

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else there.")]

INTERRUPTED_STATUS = 130  # What a shell reports for Ctrl-C: 128 plus the number of SIGINT.


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def fail(message: str, status: int) -> NoReturn:
    """The exit status is 2 for bad input or a missing prerequisite, and 1 for work that began and failed."""
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def require_linux(command: str) -> None:
    if sys.platform != "linux":
        fail(f"`rqsafe {command}` belongs to the emulation, which needs Linux; `vagrant up` makes one", 2)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def print_rows(rows: Iterable[Sequence[str]]) -> None:
    """Aligned plain text, which is never wrapped or cut and so can be searched and pasted."""
    for line in aligned(list(rows)):
        print(line)


def ms(value: float | None, sign: str = "") -> str:
    return "-" if value is None else f"{value:{sign}z.2f} ms"


def percent(value: float | None, decimals: int = 2) -> str:
    return "-" if value is None else f"{value:.{decimals}%}"
