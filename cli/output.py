"""What every command prints alike."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, NoReturn

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else there.")]


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def fail(message: str, status: int) -> NoReturn:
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
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def ms(value: float | None, sign: str = "") -> str:
    return "-" if value is None else f"{value:{sign}z.2f} ms"


def percent(value: float | None, decimals: int = 2) -> str:
    return "-" if value is None else f"{value:.{decimals}%}"
