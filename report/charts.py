"""Draw a study's figures from its folder, as PNG and PDF."""

import io
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..testbed.folder import replace_file

# The label of a metric, and the factor into its unit.
_METRICS = {
    "accepted_ratio": ("Accepted (%)", 100),
    "delivered_ratio": ("Delivered (%)", 100),
    "recovered_ratio": ("Accepted and truly in budget (%)", 100),
    "broken_promise_ratio": ("Broken promises (%)", 100),
    "optimality_gap": ("Optimality gap (%)", 100),
    "feasible_rejection_ratio": ("Rejections with a feasible plan (%)", 100),
    "planned_ms_mean": ("Planned delay (ms)", 1),
    "planned_queue_ms_mean": ("Planned queue delay (ms)", 1),
    "planned_budget_use_mean": ("Planned budget use (%)", 100),
    "measured_ms_mean": ("Measured delay (ms)", 1),
    "budget_use": ("Budget use (%)", 100),
    "peak_cpu": ("Peak CPU (%)", 100),
    "cpu_imbalance": ("CPU imbalance (%)", 100),
    "hot_node_ratio": ("Hot nodes (%)", 100),
    "decision_ms_mean": ("Decision time (ms)", 1),
    "stage_ms": ("Time (ms)", 1),
    "stage_share": ("Share of a decision (%)", 100),
    "per_100_requests": ("Events for 100 requests", 1),
}
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#555555", "#D55E00", "#56B4E9")  # Colour-blind safe.
_MARKERS = "os^Dvxp"


def draw_study(folder: str | os.PathLike[str]) -> list[Path]:
    """Draw each figure that study.json describes from the CSV file of its name, and give the new files."""
    import pandas as pd
    from matplotlib.figure import Figure

    drawn = []
    for name, options in json.loads(Path(folder, "study.json").read_bytes()).get("figures", {}).items():
        data = Path(folder, "figures", f"{name}.csv")
        figure = Figure(layout="constrained")
        figure.suptitle(options.pop("title"), parse_math=False)
        table = pd.read_csv(data, keep_default_na=False, na_values=[""])
        _KINDS[options.pop("kind")](figure, table, **options)
        for kind in ("png", "pdf"):
            image = io.BytesIO()
            figure.savefig(image, format=kind, dpi=130)
            drawn.append(data.with_suffix(f".{kind}"))
            replace_file(drawn[-1], image.getvalue())
    return drawn


def _bars(
    figure: Any, table: Any, level: str, metrics: Sequence[str], group: str | None, logarithmic: bool
) -> None:
    levels = list(table[level].unique())
    groups = list(table.groupby(group, sort=False)) if group else [("", table)]
    figure.set_size_inches(3 + 2.4 * len(metrics), 1.5 + 0.11 * len(levels) * (1 + len(groups)))
    panels = figure.subplots(1, len(metrics), sharey=True, squeeze=False)[0]
    thickness = 0.75 / len(groups)
    for panel, metric in zip(panels, metrics, strict=True):
        label, factor = _METRICS[metric]
        for number, (name, own) in enumerate(groups):
            rows = own[own["metric"] == metric]
            mean, low, high = (rows[key].to_numpy(float) * factor for key in ("mean", "low", "high"))
            at = (
                np.array([levels.index(each) for each in rows[level]])
                + (number - (len(groups) - 1) / 2) * thickness
            )
            whiskers = np.nan_to_num([mean - low, high - mean]).clip(min=0)
            panel.barh(
                at, mean, thickness, xerr=whiskers, color=_COLOURS[number], label=name, log=logarithmic
            )
        if not logarithmic:
            panel.axvline(0, color="black", linewidth=0.8)
        panel.set_xlabel(label.replace("%", "points") if "reference" in table else label)
        _tidy(panel)
    panels[0].set_yticks(range(len(levels)), [str(each) for each in levels], parse_math=False)
    panels[0].invert_yaxis()
    if group:
        _legend(figure, panels[0])


def _scatter(figure: Any, table: Any, x: str, y: str, colour: str, panel: str | None) -> None:
    groups = list(table.groupby(panel, sort=False)) if panel else [("", table)]
    figure.set_size_inches(2.5 + 4 * len(groups), 4)
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    (x_label, x_factor), (y_label, y_factor) = _METRICS[x], _METRICS[y]
    for axes, (name, own) in zip(panels, groups, strict=True):
        for number, level in enumerate(table[colour].unique()):
            rows = own[own[colour] == level]
            style = {"color": _COLOURS[number], "marker": _MARKERS[number], "s": 18, "alpha": 0.65}
            axes.scatter(rows[x] * x_factor, rows[y] * y_factor, label=level, linewidths=0, **style)
        axes.set(title=name, xlabel=x_label)
        _tidy(axes)
    panels[0].set_ylabel(y_label)
    _legend(figure, panels[0])


def _heat(figure: Any, table: Any, level: str, metrics: Sequence[str]) -> None:
    """Colours compare only within a column."""
    levels = list(table[level].unique())
    labels, factors = zip(*(_METRICS[metric] for metric in metrics), strict=True)
    mean, spread = (
        table.pivot(index=level, columns="metric", values=key).loc[levels, metrics].to_numpy(float) * factors
        for key in ("mean", "std")
    )
    figure.set_size_inches(1 + 1.7 * len(metrics), 1.5 + 0.45 * len(levels))
    panel = figure.subplots()
    largest = np.abs(np.nan_to_num(mean)).max(axis=0).clip(min=1e-12)
    panel.imshow(mean / largest, cmap="RdBu", vmin=-2, vmax=2, aspect="auto")
    for (row, column), value in np.ndenumerate(mean):
        text = f"{value:+.2f}" + (f" ± {spread[row, column]:.2f}" if np.isfinite(spread[row, column]) else "")
        panel.text(column, row, text, ha="center", va="center")
    names = [label.replace("%", "points").replace(" (", "\n(") for label in labels]
    panel.set_xticks(range(len(names)), names, fontsize=9)
    panel.set_yticks(range(len(levels)), levels)


def _legend(figure: Any, panel: Any) -> None:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside right center", frameon=False)


def _tidy(panel: Any) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(alpha=0.25)
    panel.set_axisbelow(True)


_KINDS: dict[str, Callable[..., None]] = {"bars": _bars, "scatter": _scatter, "heat": _heat}
