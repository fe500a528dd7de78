"""What a decision's description is made of, and how it names things."""

from collections.abc import Iterable
from typing import Any, NamedTuple

Trace = dict[str, Any]


class TextTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]


Block = str | TextTable  # A line that is not indented is a heading.


def vnf_name(trace: Trace, vnf: str) -> str:
    return f"{trace['vnfs'][vnf]} ({vnf})"


def route_name(nodes: Iterable[str]) -> str:
    return " -> ".join(nodes)


def ms(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f} ms"


def mbps(value: float) -> str:
    """A thin flow keeps its digits, and a wide link gets no exponent."""
    return f"{value:,.0f} Mbit/s" if value >= 1000 else f"{value:.4g} Mbit/s"
