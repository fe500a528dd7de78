"""The figures of one run."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from rqsafe.report.link_data import LinkHistory
from rqsafe.report.run_data import (
    BROKEN,
    DELIVERED,
    REJECTED,
    SENT_NOTHING,
    UNFINISHED,
    CostHistory,
    LoadHistory,
    PacketSummary,
)
from rqsafe.testbed.records.frames import Frame

from .drawing import BLUE, GREEN, GREY, LOAD_COLOURS, ORANGE, RED, Picture, draw, plain
from .link_figures import paint_link_load

_OUTCOME_COLOURS = {DELIVERED: BLUE, BROKEN: RED, UNFINISHED: ORANGE, SENT_NOTHING: ORANGE}
_VECTOR_POINTS = 3000  # More points than this are drawn as a bitmap, which keeps the PDF small.
_CURVE_STEPS = 1000  # A distribution is drawn through so many quantiles at most.
_LEGEND = {"loc": "outside upper center", "ncols": 3, "fontsize": 8.5, "columnspacing": 1.2}
_LEGEND_COLOURS = 21  # One for every 5% of load.
_LOGARITHMIC_FROM = 30  # An axis is logarithmic if its largest value is so many times the median.


def draw_run(
    out: Path, requests: Frame, packets: PacketSummary, load: LoadHistory, marks_ms: Sequence[float]
) -> list[Picture]:
    accepted = requests[requests["accepted"]]
    figures = (
        ("predicted-measured", "Predicted against measured delay", partial(_agreement, accepted)),
        ("delays", "Delay distributions", partial(_delays, accepted, packets)),
        ("budget-use", "Packets' delay against their budget", partial(_budget_use, packets)),
        ("queues", "Queues over time", partial(_queues, load.series, marks_ms)),
        ("cpu", "CPU of the nodes with instances", partial(_cpu, load.series, marks_ms)),
        ("outcomes", "Outcomes, and the reasons for rejections", partial(_outcomes, requests)),
    )
    return [draw(out, name, title, partial(_on_one_panel, paint)) for name, title, paint in figures]


def draw_cost(out: Path, cost: CostHistory, summary: Mapping[str, Any], marks_ms: Sequence[float]) -> Picture:
    def paint(figure: Any) -> None:
        if cost.steps.empty:
            _on_one_panel(lambda panel: None, figure)
            return
        panels = figure.subplots(2, sharex=True)
        for panel, key, label in zip(
            panels, ("instances", "cpu_held"), ("Instances", "CPU held"), strict=True
        ):
            panel.step(cost.steps.index / 1000, cost.steps[key], where="post", color=BLUE, linewidth=1.1)
            panel.axhline(summary[f"{key}_mean"], color=ORANGE, linestyle="--", linewidth=1.1, label="mean")
            _mark_disturbances(panel, [at_ms for at_ms in marks_ms if at_ms <= cost.steps.index[-1]])
            panel.set(ylabel=label, ylim=(0, 1.1 * cost.steps[key].max() or 1))
        panels[0].yaxis.set_major_locator(MaxNLocator(4, integer=True))
        panels[1].set_xlabel("Model time (s)")
        figure.legend(*panels[0].get_legend_handles_labels(), **_LEGEND)

    return draw(out, "cost", "Instances and CPU held over time", paint)


def draw_map(out: Path, topology: Any, points: Any, load: LoadHistory, links: LinkHistory | None) -> Picture:
    def paint(figure: Any) -> None:
        figure.set_size_inches(5.2, 1.6 + 3.4 * points[:, 1].max())
        panel, size = figure.subplots(), min(60, 3000 / len(points) + 3)
        lines = [[points[topology.numbers[end]] for end in link[:2]] for link in topology.links]
        panel.add_collection(LineCollection(lines, colors="#bbbbbb", linewidths=0.7, zorder=0))
        if links:
            starts, ends = (links.links[end].map(dict(topology.numbers)) for end in ("source", "target"))
            paint_link_load(panel, points[starts], points[ends], links)
        panel.scatter(*points.T, s=size / 5, color="#999999", linewidths=0)
        use = 100 * load.nodes["reserved"].reindex(topology.nodes).to_numpy(float)
        style = {"cmap": LOAD_COLOURS, "vmin": 0, "vmax": 100, "edgecolors": GREY, "linewidths": 0.5}
        dots = panel.scatter(*points[~np.isnan(use)].T, s=max(size, 25), c=use[~np.isnan(use)], **style)
        label = "Nodes: mean reserved CPU (%)\nLinks: mean load (%)" if links else "Mean reserved CPU (%)"
        figure.colorbar(dots, label=label, shrink=0.8)
        panel.set_aspect("equal", adjustable="datalim")
        panel.set_axis_off()

    return draw(out, "map", "The network, with each node's load", paint)


def load_colours() -> list[str]:
    """From an idle node to a full one, so that the page's map has the figure's colours."""
    return [colors.to_hex(colormaps[LOAD_COLOURS](share)) for share in np.linspace(0, 1, _LEGEND_COLOURS)]


def _on_one_panel(paint: Any, figure: Any) -> None:
    paint(panel := figure.subplots())
    if not panel.has_data():
        panel.text(0.5, 0.5, "Nothing to show in this run", ha="center", transform=panel.transAxes)
        panel.set(xticks=[], yticks=[])
    elif panel.get_legend_handles_labels()[0]:
        figure.legend(**_LEGEND)


def _agreement(accepted: Frame, panel: Any) -> None:
    panel.set(xlabel="Predicted delay (ms)", ylabel="Measured mean delay (ms)")
    known = accepted.dropna(subset=["predicted_ms", "mean_delay_ms"])
    if known.empty:
        return
    is_many = len(known) > _VECTOR_POINTS
    style = {
        "s": 3 if is_many else 16,
        "alpha": 0.3 if is_many else 0.7,
        "linewidths": 0,
        "rasterized": is_many,
    }
    for outcome, marker in ((DELIVERED, "o"), (BROKEN, "^"), (UNFINISHED, "s")):
        colour = _OUTCOME_COLOURS[outcome]
        if len(own := known[known["outcome"] == outcome]):
            panel.scatter(own["predicted_ms"], own["mean_delay_ms"], color=colour, marker=marker, **style)
            panel.plot([], [], marker, color=colour, markersize=5, label=outcome)
    ends = [known["predicted_ms"].min() * 0.8, known["predicted_ms"].max() * 1.1]
    panel.plot(ends, ends, "--", color=GREY, linewidth=1, label="as predicted")
    panel.set_yscale(_scale(known["mean_delay_ms"].to_numpy()))


def _delays(accepted: Frame, packets: PacketSummary, panel: Any) -> None:
    panel.set(xlabel="Delay (ms)", ylabel="Share at or below (%)", xscale=_scale(packets.delays_ms))
    _distribution(panel, accepted["predicted_ms"].to_numpy(), color=GREY, linestyle="--", label="predicted")
    if len(packets.first_delays_ms) < len(packets.delays_ms):
        _distribution(panel, packets.first_delays_ms, color=ORANGE, linestyle="-.", label="first packets")
    _distribution(panel, packets.delays_ms, color=BLUE, label="all that arrived")


def _budget_use(packets: PacketSummary, panel: Any) -> None:
    """A lost packet is late for ever, so the curve then ends below 100%."""
    use = 100 * packets.budget_use[np.isfinite(packets.budget_use)]
    panel.set(
        xlabel="Delay (% of the request's budget)", ylabel="Packets at or below (%)", xscale=_scale(use)
    )
    if len(use):
        arrived = len(use) / (len(use) + packets.lost)
        in_time = arrived * (use <= 100).mean()
        _distribution(panel, use, arrived, color=BLUE, label=f"{in_time:.1%} within budget")
        panel.axvline(100, color=RED, linestyle="--", linewidth=1, label="budget")


def _distribution(panel: Any, values: Any, share: float = 1.0, **style: Any) -> None:
    if len(values := values[np.isfinite(values)]):
        steps = np.linspace(0, 1, min(len(values), _CURVE_STEPS) + 1)
        panel.step(
            np.quantile(values, steps, method="inverted_cdf"), 100 * share * steps, where="post", **style
        )
        panel.set_ylim(0, 102)


def _scale(values: Any) -> str:
    is_wide = len(values) and values.min() > 0 and values.max() > _LOGARITHMIC_FROM * np.median(values)
    return "log" if is_wide else "linear"


def _queues(series: Frame, marks_ms: Sequence[float], panel: Any) -> None:
    lines = {"jobs": ("all instances", BLUE, "-"), "longest": ("the fullest instance", ORANGE, "--")}
    _over_time(panel, series, lines, marks_ms, "Jobs waiting or in service")


def _cpu(series: Frame, marks_ms: Sequence[float], panel: Any) -> None:
    lines = {
        "reserved_max": ("reserved, peak", BLUE, "-"),
        "reserved_mean": ("reserved, mean", BLUE, "--"),
        "live_max": ("live, peak", ORANGE, "-"),
        "live_mean": ("live, mean", ORANGE, "--"),
    }
    _over_time(panel, 100 * series, lines, marks_ms, "CPU (% of a node's capacity)")


def _over_time(panel: Any, series: Frame, lines: Any, marks_ms: Sequence[float], label: str) -> None:
    panel.set(xlabel="Model time (s)", ylabel=label)
    if series.empty:
        return
    for key, (name, colour, dashes) in lines.items():
        marker = "." if len(series) < 10 else ""
        panel.plot(series.index / 1000, series[key], dashes + marker, color=colour, linewidth=1.1, label=name)
    _mark_disturbances(panel, marks_ms)
    panel.set_ylim(bottom=0)


def _mark_disturbances(panel: Any, marks_ms: Sequence[float]) -> None:
    for number, time_ms in enumerate(marks_ms):
        panel.axvline(time_ms / 1000, color=GREEN, linestyle=":", label="" if number else "outage or surge")


def _outcomes(requests: Frame, panel: Any) -> None:
    panel.set_xlabel("Requests")
    if requests.empty:
        return
    counts = requests["outcome"].value_counts()
    bars = [(name, counts.get(name, 0), colour) for name, colour in _OUTCOME_COLOURS.items()]
    bars = [bar for bar in bars if bar[1] or bar[0] not in (UNFINISHED, SENT_NOTHING)]
    reasons = requests["reason"][requests["outcome"] == REJECTED].value_counts()
    bars += [(f"rejected: {reason}", count, GREY) for reason, count in reasons.items()] or [
        (REJECTED, 0, GREY)
    ]
    names, sizes, shades = zip(*bars, strict=True)
    panel.bar_label(panel.barh(range(len(bars)), sizes, 0.6, color=shades), fmt="{:,.0f}", padding=3)
    panel.set_yticks(range(len(bars)), [plain(name, 28) for name in names])
    panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    panel.margins(x=0.22)
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)
