"""What a study's figures show. They are stored with their data, and the report draws them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .tables import Frame


class Bars(NamedTuple):
    """Means with their intervals: a panel for each metric, and a bar for each level."""

    table: Frame
    level: str
    metrics: Sequence[str]
    title: str
    group: str | None = None
    logarithmic: bool = False
    row: str | None = None  # Each value of this column gets a row of panels.

    def data(self) -> Frame:
        return self.table[self.table["metric"].isin(self.metrics)]


class Scatter(NamedTuple):
    table: Frame
    x: str
    y: str
    colour: str
    title: str
    panel: str | None = None

    def data(self) -> Frame:
        return self.table[[column for column in (self.panel, self.colour, self.x, self.y) if column]]


class Heat(NamedTuple):
    """The mean and the standard deviation of each metric at each level."""

    table: Frame
    level: str
    metrics: Sequence[str]
    title: str

    def data(self) -> Frame:
        return self.table[self.table["metric"].isin(self.metrics)]


class Curves(NamedTuple):
    """A line for each policy through its settings, which are the table's rows in the order of the sweep.

    Columns such as `<x>_low` and `<y>_high` give intervals. A point that lacks x or y is not drawn.
    """

    table: Frame
    x: str
    y: str
    line: str
    label: str
    title: str
    panel: str | None = None

    def data(self) -> Frame:
        figures = [axis + end for axis in (self.x, self.y) for end in ("", "_low", "_high")]
        wanted = dict.fromkeys((self.panel, self.line, self.label, *figures))
        return self.table[[column for column in wanted if column in self.table]]


class Series(NamedTuple):
    """A line over time for each policy: a row of panels for each metric, a column for each `panel`."""

    table: Frame
    metrics: Sequence[str]
    line: str
    title: str
    panel: str | None = None

    def data(self) -> Frame:
        figures = [metric + end for metric in self.metrics for end in ("", "_low", "_high")]
        return self.table[[*filter(None, (self.panel, self.line)), "from_ms", "until_ms", *figures]]


Chart = Bars | Scatter | Heat | Curves | Series


def describe(chart: Chart) -> dict[str, Any]:
    options = {key: value for key, value in chart._asdict().items() if key != "table"}
    return {"kind": type(chart).__name__.lower(), **options}
