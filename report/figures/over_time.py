"""Results over time: those of one run with its actions, and each policy's means in a study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from rqsafe.report.metrics import METRICS
from rqsafe.testbed.records.frames import Frame

from .drawing import BLUE, GREEN, GREY, ORANGE, RED, Picture, draw, line_styles, plain, split

_ACTIONS = {
    "start": ("Starts", GREEN),
    "move": ("Moves", BLUE),
    "stop": ("Stops", GREY),
    "refused": ("Refused", RED),
}
_ACTION_SPANS = 60


def draw_intervals(out: Path, table: Frame) -> Picture:
    def paint(figure: Any) -> None:
        figure.set_size_inches(9.4, 4.4)
        (requests, money), (held, ratio) = panels = figure.subplots(2, 2, sharex=True)
        lengths_ms = table["until_ms"] - table["from_ms"]
        each = f"in {lengths_ms.max() / 1000:,.4g} s"
        _steps(requests, table, "arrivals", color="#dddddd", fill=True, label="arrived", baseline=0)
        _steps(requests, table, "accepted", color=ORANGE, linestyle="--", label="accepted")
        _steps(requests, table, "delivered", color=BLUE, label="delivered")
        _steps(money, table, "cost", color=ORANGE, linestyle="--", label="cost")
        _steps(money, table, "revenue", color=BLUE, label="revenue")
        _steps(held, table, "cpu_held_mean", color=BLUE, label="CPU")
        _steps(held, table, "instances_mean", color=GREY, linestyle="--", label="instances")
        ratio.plot(table["until_ms"] / 1000, table["revenue_cost_ratio"], ".-", color=BLUE, markersize=3)
        labels = f"Requests {each}", "Resources x seconds", "Held, on average", "Revenue to cost so far"
        for panel, label in zip(panels.ravel(), labels, strict=True):
            panel.set(ylabel=label, ylim=(0, 1.08 * max(panel.dataLim.y1, 0) or 1))
            if panel is not ratio:
                panel.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncols=3, fontsize=8.5)
        for panel in panels[-1]:
            panel.set_xlabel("Model time (s)")

    return draw(out, "intervals", "Results over time", paint)


def _steps(panel: Any, table: Frame, key: str, baseline: float | None = None, **style: Any) -> None:
    edges_s = np.append(table["from_ms"], table["until_ms"].iloc[-1]) / 1000
    panel.stairs(table[key], edges_s, baseline=baseline, linewidth=1.2, **style)


def draw_actions(out: Path, times: Frame, from_ms: float, until_ms: float) -> Picture:
    """A panel for each kind, since a few starts would vanish beside many moves."""

    def paint(figure: Any) -> None:
        kinds = [kind for kind in _ACTIONS if (times["kind"] == kind).any()]
        figure.set_size_inches(9.4, 0.7 + 1.0 * len(kinds))
        span_ms = min(from_ms, times["time_ms"].min()), max(until_ms, times["time_ms"].max())
        edges_s = np.histogram_bin_edges([], _ACTION_SPANS, span_ms) / 1000
        panels = figure.subplots(len(kinds), sharex=True, squeeze=False)[:, 0]
        for panel, kind in zip(panels, kinds, strict=True):
            label, colour = _ACTIONS[kind]
            panel.hist(times["time_ms"][times["kind"] == kind] / 1000, edges_s, color=colour, rwidth=0.85)
            panel.set_ylabel(label)
            panel.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        panels[-1].set_xlabel(f"Model time (s); each bar counts {edges_s[1] - edges_s[0]:,.3g} s")
        figure.align_ylabels()

    return draw(out, "actions", "Actions over time", paint)


def paint_over_time(
    figure: Any, table: Frame, metrics: Sequence[str], line: str, panel: str | None = None
) -> None:
    """A row of panels for each metric, and a column for each value of `panel`. Bands are the intervals."""
    parts, styles = split(table, panel), line_styles(table[line].unique())
    names = [plain(name, 50) for name in styles]
    width = 6.4 if len(parts) == 1 else 3.6 * len(parts)
    figure.set_size_inches(1.2 + 0.08 * max(map(len, names)) + width, 0.8 + 1.8 * len(metrics))
    panels = figure.subplots(len(metrics), len(parts), sharex="col", sharey="row", squeeze=False)
    drawn = {}
    for (down, across), axes in np.ndenumerate(panels):
        (title, own), metric = parts[across], metrics[down]
        label, factor = METRICS[metric]
        for name, rows in split(own, line):
            times_s = (rows["from_ms"] + rows["until_ms"]).to_numpy(float) / 2000
            middle, low, high = (rows[metric + end].to_numpy(float) * factor for end in ("", "_low", "_high"))
            (drawn[name],) = axes.plot(times_s, middle, linewidth=1.2, markersize=2.5, **styles[name])
            axes.fill_between(times_s, low, high, color=styles[name]["color"], alpha=0.15, linewidth=0)
        axes.set_title("" if down else plain(title, 45), fontsize=10)
        axes.set_ylabel("" if across else label, fontsize=9)
        axes.set_xlabel("Model time (s)" if down == len(metrics) - 1 else "")
    for axes in panels[:, 0]:
        axes.set_ylim(0, 1.04 * axes.get_ylim()[1])
    figure.legend([drawn[name] for name in styles], names, loc="outside right center")
