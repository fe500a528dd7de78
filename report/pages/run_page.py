"""The page of one run."""

from pathlib import Path
from typing import Any

from jinja2 import UndefinedError

from rqsafe.report import run_data
from rqsafe.report.figures.run_figures import draw_cost, draw_map, draw_run, load_colours
from rqsafe.report.rendering import render
from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.reader import Run

from .explorer import build_explorer, by_interest, chosen_ids
from .positions import node_positions


def run_page(run: Run, out: Path) -> str:
    topology = run.scenario.infrastructure.topology
    requests, load = run_data.read_requests(run), run_data.read_load(run)
    ranked = by_interest(requests)
    packets = run_data.read_packets(run, requests, chosen_ids(ranked))
    explorer = build_explorer(run, ranked, packets.shown, run_data.read_visits(run, packets.shown))
    points, map_note = node_positions(topology)
    marks_ms, cost = run_data.read_disturbances(run), run_data.read_cost(run)
    pictures = draw_run(out, requests, packets, load, marks_ms)
    draw_map(out, topology, points, load)
    notes = list(explorer.notes)
    if len(load.series) < load.samples:
        notes.append(f"The charts over time average {load.samples:,} samples into {len(load.series)} points.")
    if cost and cost.is_averaged:
        notes.append(f"The chart of the cost shows means over {len(cost.steps) - 1} equal spans of time.")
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
            data={
                "outcomes": run_data.OUTCOMES,
                "requests": explorer.rows,
                "details": explorer.details,
                "network": _network(topology, points, load),
            },
        )
    except (UndefinedError, KeyError, TypeError, ValueError) as error:
        raise RunFolderError(f"{run.folder / 'summary.json'} is damaged: {error}") from error


def _network(topology: Any, points: Any, load: run_data.LoadHistory) -> dict[str, Any]:
    return {
        "nodes": topology.nodes,
        "points": points.round(4).tolist(),
        "links": [[topology.numbers[link.a], topology.numbers[link.b]] for link in topology.links],
        "load": list(load.nodes.astype(float).round(3).to_dict("index").items()),
        "colours": load_colours(),
    }
