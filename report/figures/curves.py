"""Draw each policy as a line through its settings, such as delivered against broken promises."""

import math
from itertools import groupby, product
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from rqsafe.report.metrics import METRICS

from .drawing import GREY, line_styles, plain, split

_PANELS_ACROSS = 3
# Policies are told apart below this percentage of broken promises, so that part gets half of a long axis.
_KNEE, _LONG_AXIS = 5, 15
_TICKS = (0, 1, 2, 3, 4, 5, 10, 20, 40, 60, 100)
_MARKER_POINTS = 5
# Where a label is tried, as the signs of its offset from the point.
_SIDES = ((1, 1), (1, -1), (-1, 1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0))

_Point = tuple[float, float, str, str]  # With its label and its colour.


def paint_curves(
    figure: Any, table: Any, x: str, y: str, line: str, label: str, panel: str | None = None
) -> None:
    table = table.reset_index(drop=True)
    parts = split(table, panel)
    across = 2 if len(parts) == 4 else min(len(parts), _PANELS_ACROSS)
    down = math.ceil(len(parts) / across)
    styles = line_styles(table[line].unique())
    is_drawn = table[x].notna() & table[y].notna()
    names = [plain(name, 50) + _missing(is_drawn[table[line] == name]) for name in styles]
    width, height = (6.4, 4.4) if len(parts) == 1 else (4.4, 3.4)
    figure.set_size_inches(
        1.2 + 0.08 * max(map(len, names)) + width * across, max(0.6 + height * down, 1 + 0.22 * len(names))
    )
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for unused in panels[len(parts) :]:
        unused.remove()
    panels = panels[: len(parts)]
    points = []
    for number, (axes, (title, own)) in enumerate(zip(panels, parts, strict=True)):
        lines = split(own[is_drawn[own.index]], line)
        points.append([each for name, rows in lines for each in _line(axes, rows, x, y, label, styles[name])])
        axes.set_title(plain(title, 50), fontsize=10)
        if number + across >= len(parts):
            axes.set_xlabel(METRICS[x][0])
            axes.tick_params(labelbottom=True)
        if number % across == 0:
            axes.set_ylabel(METRICS[y][0])
    if x == "broken_promise_ratio":
        _widen_the_low_end(panels)
    figure.legend([Line2D([], [], **style) for style in styles.values()], names, loc="outside right center")
    figure.draw_without_rendering()  # Labels are placed by where the points end up on the page.
    for axes, own in zip(panels, points, strict=True):
        _label_points(axes, own)


def _missing(is_drawn: Any) -> str:
    return "" if is_drawn.all() else f" ({(~is_drawn).sum()} of {len(is_drawn)} not drawn)"


def _line(axes: Any, rows: Any, x: str, y: str, label: str, style: dict[str, str]) -> list[_Point]:
    (xs, x_whiskers), (ys, y_whiskers) = _values(rows, x), _values(rows, y)
    axes.errorbar(xs, ys, y_whiskers, x_whiskers, "none", ecolor=style["color"], elinewidth=0.8, alpha=0.4)
    axes.plot(xs, ys, markersize=_MARKER_POINTS, linewidth=1.3, **style)
    points = []
    for (across, up), same in groupby(
        zip(xs, ys, rows[label].fillna(""), strict=True), lambda point: point[:2]
    ):
        first, *rest = (plain(text, 40) for _, _, text in same)  # Settings with one result share a label.
        points.append((across, up, f"{first} to {rest[-1]}" if rest else first, style["color"]))
    return points


def _values(rows: Any, metric: str) -> tuple[Any, Any]:
    """In the metric's unit, with how far each interval reaches down and up."""
    columns = rows.reindex(columns=[metric, f"{metric}_low", f"{metric}_high"])
    middle, low, high = columns.to_numpy(float).T * METRICS[metric][1]
    return middle, np.nan_to_num([middle - low, high - middle]).clip(min=0)


def _widen_the_low_end(panels: Any) -> None:
    most = max(1.0, *(axes.dataLim.x1 for axes in panels))
    if most <= _LONG_AXIS:
        panels[0].set_xlim(-0.03 * most, 1.08 * most)
        return
    panels[0].set_xscale("symlog", linthresh=_KNEE, linscale=1)
    panels[0].set_xticks(_TICKS, map(str, _TICKS))
    panels[0].set_xlim(-0.3, 1.25 * most)
    for axes in panels:
        axes.minorticks_off()
        axes.axvline(_KNEE, color=GREY, linewidth=0.8, linestyle=":")
        if axes.get_xlabel():
            axes.set_xlabel(f"{axes.get_xlabel()}, logarithmic above {_KNEE}")


def _label_points(axes: Any, points: list[_Point]) -> None:
    """A label keeps off the lines if it can, and is left out if it would cover a point or a label."""
    radius = 0.5 * _MARKER_POINTS * axes.figure.dpi / 72
    taken = [Bbox([at - radius, at + radius]) for at in (axes.transData.transform(p[:2]) for p in points)]
    lines = [each.get_transform().transform_path(each.get_path()) for each in axes.lines]
    for x, y, text, colour in points:
        for avoided, (right, up) in product((lines, []), _SIDES) if text else ():
            gap = 3 if right and up else 5
            note = axes.annotate(
                text,
                (x, y),
                (gap * right, gap * up),
                textcoords="offset points",
                ha=("center", "left", "right")[right],
                va=("center", "bottom", "top")[up],
                color=colour,
                fontsize=7,
                in_layout=False,
            )
            box = note.get_window_extent()
            is_free = axes.bbox.count_contains(box.corners()) == 4 and not box.count_overlaps(taken)
            if is_free and not any(each.intersects_bbox(box, filled=False) for each in avoided):
                taken.append(box)
                break
            note.remove()
