"""The load of a run's links: over time, and on the map."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from rqsafe.report.link_data import LinkHistory

from .drawing import LOAD_COLOURS, Picture, draw, plain

_DROPS: Any = {"marker": "X", "color": "black", "edgecolors": "white", "linewidths": 0.5, "s": 28}
_SCALE: Any = {"cmap": LOAD_COLOURS, "clim": (0, 100)}
_MOST_MARKS = 25  # In one row of the chart, so that the crosses leave the load visible.


def draw_fullest_links(out: Path, history: LinkHistory) -> list[Picture]:
    """No picture if no link was used for any time."""

    def paint(figure: Any) -> None:
        count, edges_s = len(history.fullest), history.edges_ms / 1000
        figure.set_size_inches(7.4, 1.5 + 0.23 * count)
        panels = figure.subplots(1, 2, sharey=True)
        for panel, shares, title in zip(
            panels, (history.load, history.reserved), ("Measured load", "Reserved"), strict=True
        ):
            cells = panel.pcolormesh(edges_s, np.arange(count + 1) - 0.5, 100 * shares, **_SCALE)
            panel.hlines(np.arange(count - 1) + 0.5, edges_s[0], edges_s[-1], color="white")
            panel.set_title(title, fontsize=10)
            panel.set_xlabel("Model time (s)")
            panel.grid(visible=False)
        ends = zip(history.fullest["source"], history.fullest["target"], strict=True)
        panels[0].set_yticks(
            range(count), [f"{plain(a, 14)} → {plain(b, 14)}" for a, b in ends], fontsize=8.5
        )
        panels[0].invert_yaxis()
        rows, spans = np.nonzero(history.dropped)
        if len(rows):
            middles_s, step = (edges_s[:-1] + edges_s[1:]) / 2, -(-(len(edges_s) - 1) // _MOST_MARKS)
            panels[0].scatter(middles_s[spans // step * step], rows, label="dropped packets", **_DROPS)
            figure.legend(loc="outside lower left", fontsize=8.5)
        figure.colorbar(cells, ax=panels, label="% of the bandwidth")

    return [draw(out, "links", "The fullest links over time", paint)] if history.load.size else []


def paint_link_load(panel: Any, starts: Any, ends: Any, history: LinkHistory) -> None:
    """Each direction colours the half of its link at which it starts. A fuller one is wider too."""
    load, dropped = history.links["load"].to_numpy(), history.links["dropped"].to_numpy() > 0
    halves, widths = np.stack([starts, (starts + ends) / 2], axis=1), 0.9 + 3.5 * load
    # The outline keeps the pale colours of idle links visible.
    panel.add_collection(LineCollection(list(halves), colors="#888888", linewidths=widths + 0.6, zorder=0))
    panel.add_collection(
        LineCollection(list(halves), array=100 * load, linewidths=widths, zorder=0, **_SCALE)
    )
    if dropped.any():
        panel.scatter(*halves[dropped].mean(axis=1).T, label="dropped packets", **_DROPS)
        panel.figure.legend(loc="outside upper left", fontsize=8.5)
    panel.figure.supxlabel("Each half of a link shows the direction that starts there.", fontsize=8.5)
