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


Chart = Bars | Scatter | Heat


def describe(chart: Chart) -> dict[str, Any]:
    options = {key: value for key, value in chart._asdict().items() if key != "table"}
    return {"kind": type(chart).__name__.lower(), **options}
