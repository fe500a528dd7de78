"""The load of a run's links: over time, and on the map."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from rqsafe.report.link_data import LinkHistory

from .drawing import LOAD_COLOURS, Picture, draw, plain

_SCALE: Any = {"cmap": LOAD_COLOURS, "clim": (0, 100)}


def draw_fullest_links(out: Path, history: LinkHistory) -> list[Picture]:
    """No picture if no link was used for any time."""

    def paint(figure: Any) -> None:
        count, edges_s = len(history.fullest), history.edges_ms / 1000
        figure.set_size_inches(7.4, 1.9 + 0.23 * count)
        charts = [("Load (%)", 100 * history.load, _SCALE), ("Reserved (%)", 100 * history.reserved, _SCALE)]
        if history.dropped.any():
            # Spans differ in length, so a count would make the long ones look worse.
            charts.append(
                ("Drops a second", history.dropped / np.diff(edges_s), {"cmap": "Greys", "vmin": 0})
            )
        panels = figure.subplots(1, len(charts), sharey=True)
        for panel, (title, values, scale) in zip(panels, charts, strict=True):
            cells = panel.pcolormesh(edges_s, np.arange(count + 1) - 0.5, values, **scale)
            panel.hlines(np.arange(count - 1) + 0.5, edges_s[0], edges_s[-1], color="white")
            panel.set_xlabel("Model time (s)")
            panel.locator_params(axis="x", nbins=3)
            panel.grid(visible=False)
            figure.colorbar(cells, location="top", label=title)
        ends = zip(history.fullest["source"], history.fullest["target"], strict=True)
        names = [f"{plain(a, 14)} → {plain(b, 14)}" for a, b in ends]
        panels[0].set_yticks(range(count), names, fontsize=8.5)
        panels[0].invert_yaxis()

    return [draw(out, "links", "The fullest links over time", paint)] if history.load.size else []


def paint_link_load(panel: Any, starts: Any, ends: Any, history: LinkHistory) -> None:
    """Each direction colours the half of its link at which it starts. A fuller one is wider too."""
    load, dropped = (history.links[key].to_numpy() for key in ("load", "dropped"))
    halves, widths = np.stack([starts, (starts + ends) / 2], axis=1), 0.9 + 3.5 * load
    # The outline keeps the pale colours of idle links visible.
    panel.add_collection(LineCollection(list(halves), colors="#888888", linewidths=widths + 0.6, zorder=0))
    panel.add_collection(
        LineCollection(list(halves), array=100 * load, linewidths=widths, zorder=0, **_SCALE)
    )
    if dropped.any():
        places, sizes = halves[dropped > 0].mean(axis=1), 8 + 60 * dropped[dropped > 0] / dropped.max()
        style = {"marker": "X", "color": "black", "edgecolors": "white", "linewidths": 0.4}
        panel.scatter(*places.T, s=sizes, label=f"dropped packets, up to {dropped.max():,}", **style)
        panel.figure.legend(loc="outside upper left", fontsize=8.5)
    panel.figure.supxlabel("Each half of a link shows the direction that starts there.", fontsize=8.5)
