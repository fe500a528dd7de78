"""The kinds of figure that compare many runs. Each draws a table with one row for each value."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.patches import Patch

from rqsafe.report.metrics import METRICS

from .curves import paint_curves
from .drawing import COLOURS, MARKERS, Picture, draw, plain, split
from .over_time import paint_over_time


def draw_chart(folder: Path, name: str, table: Any, *, kind: str, title: str, **options: Any) -> Picture:
    def paint(figure: Any) -> None:
        figure.suptitle(plain(title, 120))
        _KINDS[kind](figure, table, **options)

    return draw(folder, name, title, paint)


def _bars(
    figure: Any,
    table: Any,
    level: str,
    metrics: Sequence[str],
    group: str | None = None,
    logarithmic: bool = False,
    row: str | None = None,
) -> None:
    levels = list(table[level].unique())
    groups = list(table[group].unique()) if group else [""]
    rows = split(table, row)
    names_inches = 0.6 + 0.08 * max(len(plain(each)) for each in levels) + (1.4 if group else 0)
    row_inches = 0.11 * len(levels) * (1 + len(groups)) + (0.3 if row else 0)
    figure.set_size_inches(max(2, names_inches) + 2.4 * len(metrics), 1.5 + row_inches * len(rows))
    panels = figure.subplots(len(rows), len(metrics), sharex="col", sharey=True, squeeze=False)
    thickness = 0.75 / len(groups)
    colours = [COLOURS[number % len(COLOURS)] for number in range(len(groups))]
    for (down, across), panel in np.ndenumerate(panels):
        (row_name, own), metric = rows[down], metrics[across]
        label, factor = METRICS[metric]
        for name, bars in split(own[own["metric"] == metric], group):
            number = groups.index(name)
            mean, low, high = (bars[key].to_numpy(float) * factor for key in ("mean", "low", "high"))
            at = (
                np.array([levels.index(each) for each in bars[level]])
                + (number - (len(groups) - 1) / 2) * thickness
            )
            whiskers = np.nan_to_num([mean - low, high - mean]).clip(min=0)
            panel.barh(at, mean, thickness, xerr=whiskers, color=colours[number], log=logarithmic)
        if not logarithmic:
            panel.axvline(0, color="black", linewidth=0.8)
        if down == len(rows) - 1:
            panel.set_xlabel(label.replace("%", "points") if "reference" in table else label)
        if row and not across:
            panel.set_title(plain(row_name, 40), loc="left", fontsize=10, fontweight="bold")
    panels[0, 0].set_yticks(range(len(levels)), [*map(plain, levels)])
    panels[0, 0].invert_yaxis()
    if group:
        figure.legend([Patch(color=each) for each in colours], map(plain, groups), loc="outside right center")


def _scatter(figure: Any, table: Any, x: str, y: str, colour: str, panel: str | None) -> None:
    groups = split(table, panel)
    figure.set_size_inches(2.5 + 4 * len(groups), 4)
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    (x_label, x_factor), (y_label, y_factor) = METRICS[x], METRICS[y]
    for axes, (name, own) in zip(panels, groups, strict=True):
        for number, level in enumerate(table[colour].unique()):
            rows = own[own[colour] == level]
            style = {
                "color": COLOURS[number % len(COLOURS)],
                "marker": MARKERS[number % len(MARKERS)],
                "s": 18,
                "alpha": 0.65,
            }
            axes.scatter(rows[x] * x_factor, rows[y] * y_factor, label=level, linewidths=0, **style)
        axes.set(title=name, xlabel=x_label)
    panels[0].set_ylabel(y_label)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


def _heat(figure: Any, table: Any, level: str, metrics: Sequence[str]) -> None:
    """Each column is coloured on a scale of its own, since the metrics have different units."""
    levels = list(table[level].unique())
    labels, factors = zip(*(METRICS[metric] for metric in metrics), strict=True)
    mean, spread = (
        table.pivot(index=level, columns="metric", values=key).loc[levels, metrics].to_numpy(float) * factors
        for key in ("mean", "std")
    )
    figure.set_size_inches(1 + 1.7 * len(metrics), 1.5 + 0.45 * len(levels))
    panel = figure.subplots()
    panel.grid(visible=False)
    largest = np.abs(np.nan_to_num(mean)).max(axis=0).clip(min=1e-12)
    panel.imshow(mean / largest, cmap="RdBu", vmin=-2, vmax=2, aspect="auto")
    for (row, column), value in np.ndenumerate(mean):
        text = f"{value:+.2f}" + (f" ± {spread[row, column]:.2f}" if np.isfinite(spread[row, column]) else "")
        panel.text(column, row, text, ha="center", va="center")
    names = [label.replace("%", "points").replace(" (", "\n(") for label in labels]
    panel.set_xticks(range(len(names)), names, fontsize=9)
    panel.set_yticks(range(len(levels)), levels)


_KINDS: dict[str, Callable[..., None]] = {
    "bars": _bars,
    "scatter": _scatter,
    "heat": _heat,
    "curves": paint_curves,
    "series": paint_over_time,
}
