"""The page of one run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jinja2 import UndefinedError

from rqsafe.report import run_data
from rqsafe.report.figures.forecast import draw_forecast
from rqsafe.report.figures.link_figures import draw_fullest_links
from rqsafe.report.figures.over_time import draw_actions, draw_intervals
from rqsafe.report.figures.run_figures import draw_cost, draw_map, draw_run, load_colours
from rqsafe.report.link_data import LinkHistory, read_links
from rqsafe.report.rendering import render
from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.metrics import warm_up_note
from rqsafe.testbed.records.reader import Run

from .actions import read_actions
from .explorer import build_explorer, by_interest, chosen_ids
from .positions import node_positions


def run_page(run: Run, out: Path) -> str:
    topology = run.scenario.infrastructure.topology
    listed = run_data.read_requests(run)
    requests, ranked = run_data.after_warm_up(run, listed), by_interest(listed)
    load = run_data.read_load(run, run.scenario.warm_up_ms)
    packets = run_data.read_packets(run, listed, chosen_ids(ranked))
    explorer = build_explorer(run, ranked, packets.shown)
    arrivals_ms = requests["arrival_ms"].tolist() or [run.scenario.warm_up_ms]
    span_ms = min(arrivals_ms), max(packets.until_ms, max(arrivals_ms))
    links = read_links(run, *span_ms)
    points, map_note = node_positions(topology)
    marks_ms, cost = run_data.read_disturbances(run, run.scenario.warm_up_ms), run_data.read_cost(run)
    pictures = draw_run(out, requests, packets, load, marks_ms)
    pictures[:0] = [draw_forecast(out, run)] if run.summary.get("validation", {}).get("forecast") else []
    draw_map(out, topology, points, load, links)
    notes = [*_warm_up_notes(run, len(listed) - len(requests)), *explorer.notes]
    if len(load.series) < load.samples:
        notes.append(f"The charts over time average {load.samples:,} samples into {len(load.series)} points.")
    if cost and cost.is_averaged:
        notes.append(f"The chart of the cost shows means over {len(cost.steps) - 1} equal spans of time.")
    intervals = run_data.read_intervals(run)
    actions = read_actions(run, listed["request"].drop(requests.index))
    counts = requests["outcome"].value_counts()
    try:
        pictures += [draw_cost(out, cost, run.summary, marks_ms)] if cost else []
        return render(
            "run.html",
            title=f"{run.summary['scenario']}: {run.summary['policy']}",
            summary=run.summary,
            counts={outcome: int(counts.get(outcome, 0)) for outcome in run_data.OUTCOMES},
            notes=notes,
            map_note=map_note,
            pictures=pictures,
            link_pictures=draw_fullest_links(out, links) if links else [],
            links=links,
            actions=actions,
            action_picture=draw_actions(out, actions.times, *span_ms)
            if actions and len(actions.times)
            else None,
            over_time=None if intervals is None else draw_intervals(out, intervals),
            data={
                "outcomes": run_data.OUTCOMES,
                "requests": explorer.rows,
                "details": explorer.details,
                "network": _network(topology, points, load) | _directions(topology, links),
            },
        )
    except (UndefinedError, KeyError, TypeError, ValueError) as error:
        raise RunFolderError(f"{run.folder / 'summary.json'} is damaged: {error}") from error


def _warm_up_notes(run: Run, left_out: int) -> Iterator[str]:
    if left_out:
        yield (
            f"The totals and charts leave out the warm-up of {run.scenario.warm_up_ms / 1000:,.12g} s, "
            f"in which {left_out:,} of the requests arrived. The explorer has those too."
        )
    if run.complete and (note := warm_up_note(run.summary)):
        yield f"{note.capitalize()}."


def _network(topology: Any, points: Any, load: run_data.LoadHistory) -> dict[str, Any]:
    return {
        "nodes": topology.nodes,
        "points": points.round(4).tolist(),
        "links": [[topology.numbers[link.a], topology.numbers[link.b]] for link in topology.links],
        "load": list(load.nodes.astype(float).round(3).to_dict("index").items()),
        "colours": load_colours(),
    }


def _directions(topology: Any, history: LinkHistory | None) -> dict[str, Any]:
    """Those that have a bandwidth, as map.js unpacks them, and those that have none back."""
    numbers, arcs = topology.numbers, topology.arcs
    figures = ["bandwidth_mbps", "delay_ms", "load", "reserved", "reserved_peak", "dropped"]
    rows = history.links[["source", "target", *figures]].itertuples(index=False) if history else ()
    return {
        "limited": [
            [numbers[a], numbers[b], *(float(f"{each:.4g}") for each in rest), dropped]
            for a, b, *rest, dropped in rows
        ],
        "one_way": [[numbers[a], numbers[b]] for a, b in arcs if (b, a) not in arcs],
    }
