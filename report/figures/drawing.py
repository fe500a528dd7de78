"""What all figures share: their look, and their files."""

import io
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from rqsafe.testbed.records.folder import create_folder, replace_file

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#555555", "#D55E00", "#56B4E9")
BLUE, ORANGE, GREEN, PINK, GREY, RED, SKY = COLOURS
LOAD_COLOURS = "viridis_r"  # It grows darker all the way, so it needs no sense of hue.
MARKERS = "os^DvXpP*<>"  # More than the colours, so that no two of 77 lines look alike.

_DPI = 180
_LOOK: Any = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
}


class Picture(NamedTuple):
    name: str
    title: str
    png: bytes
    inches: float  # Its width.


def draw(folder: Path, name: str, title: str, paint: Callable[[Any], object]) -> Picture:
    """Paint a figure, and save it under `figures/` as PNG and PDF."""
    files = {}
    with matplotlib.rc_context(_LOOK), warnings.catch_warnings():
        # A user's name may have letters that the font lacks, or leave a panel little room.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support|constrained_layout")
        figure = Figure(figsize=(4.6, 3.4), layout="constrained")
        paint(figure)
        for kind in ("png", "pdf"):
            figure.savefig(image := io.BytesIO(), format=kind, dpi=_DPI)
            files[kind] = image.getvalue()
            figure.set_layout_engine("none")  # Laying out takes half the time, so the PDF reuses it.
    if not (folder / "figures").is_dir():
        create_folder(folder / "figures", "")
    for kind, data in files.items():
        replace_file(folder / "figures" / f"{name}.{kind}", data)
    return Picture(name, title, files["png"], figure.get_figwidth())


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """By a line's name, so that it looks the same in every panel."""
    return {
        name: {
            "color": COLOURS[number % len(COLOURS)],
            "marker": MARKERS[number % len(MARKERS)],
            "linestyle": "-" if number < len(COLOURS) else "--",
        }
        for number, name in enumerate(names)
    }


def split(table: Any, column: str | None) -> list[tuple[Any, Any]]:
    """Each value of the column with its rows, in order. Without a column, all rows under no name."""
    return list(table.groupby(column, sort=False)) if column else [("", table)]


def plain(label: object, longest: int = 70) -> str:
    """A user's name on one line, shortened, and escaped so that Matplotlib sees no formula."""
    text = " ".join(str(label).split())
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")
