"""`rqsafe study`."""

import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from .options import Jobs, Seeds, chosen_seeds
from .output import INTERRUPTED_STATUS, JsonFlag, fail, ms, percent, print_json, print_notes, print_rows

_SHOWN_FAILURES = 10
_RATIOS = {
    "accepted_ratio": "accepted",
    "delivered_ratio": "delivered",
    "broken_promise_ratio": "broken",
    "optimality_gap": "gap",
    "feasible_rejection_ratio": "feasible rejections",
}
_FURTHER = {
    "instances_mean": ("instances", ".1f"),
    "cpu_held_mean": ("CPU held", ".1f"),
    "revenue_cost_ratio": ("revenue/cost", ".3f"),
    **{f"actions.{name}": (name, ".1f") for name in ("moves", "starts", "stops", "refused")},
}


def study(
    name: Annotated[
        str,
        typer.Argument(help="A YAML grid, `paper`, `guard`, `optimality`, or a part such as `factorial`."),
    ],
    seeds: Seeds = None,
    jobs: Jobs = None,
    cluster: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None,
    out: Annotated[Path | None, typer.Option(help="A new folder, or an earlier try's to resume it.")] = None,
    zoo: Annotated[Path | None, typer.Option(help="A folder with the Topology Zoo's own files.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make many runs, and write their tables, statistics and figures."""
    from rqsafe.experiments import StudyError, run_study
    from rqsafe.experiments.study import StudyProgress
    from rqsafe.report import write_report

    from .progress import ProgressDisplay

    chosen = chosen_seeds(seeds)
    if chosen and len(chosen) == 1:
        print(
            f"note: this is the one seed {chosen[0]}; for several, write a range such as 831-860",
            file=sys.stderr,
        )
    display, folder = ProgressDisplay(quiet="loading"), None

    def show(progress: StudyProgress) -> None:
        nonlocal folder
        phase, done, total, folder = progress
        display.show(phase, done / total, f"{done} of {total} runs")

    try:
        with display:
            result = run_study(name, out, seeds=chosen, jobs=jobs, cluster=cluster, zoo=zoo, on_progress=show)
            display.show("drawing", 1.0)
            report = write_report(result.folder)
    except StudyError as error:
        fail(str(error), 2)
    except KeyboardInterrupt:
        print(
            "Interrupted." + (f" To resume, repeat the command with --out {folder}" if folder else ""),
            file=sys.stderr,
        )
        raise typer.Exit(INTERRUPTED_STATUS) from None
    print_notes(result.summary["assumptions"])
    failed = result.summary["failed"]
    for failure in failed[:_SHOWN_FAILURES]:
        labels = ", ".join(f"{key} {value}" for key, value in failure.items() if key != "error")
        print(f"failed: {labels}: {failure['error']}", file=sys.stderr)
    if as_json:
        print_json(result.summary | {"folder": str(result.folder), "report": str(report)})
    else:
        _print_results(result.summary, result.tables)
        if repeated := result.tables["runs"]["run"].duplicated().sum():
            print(f"\n{repeated} of the runs have the settings of another, and were not made again.")
        print(f"\n{result.summary['runs']} runs, {len(failed)} failed. Tables and figures: {result.folder}")
        print(f"Report: {report}")
    raise typer.Exit(bool(failed))


def _print_results(summary: Mapping[str, Any], tables: Mapping[str, Any]) -> None:
    for name in ("means", "methods" if summary["study"] == "paper" else summary["study"]):
        if name in tables and "metric" in tables[name] and "accepted_ratio" in set(tables[name]["metric"]):
            _print_means(tables[name])
            break
    if "topologies-levels" in tables:
        print()
        _print_levels(tables["topologies-levels"])
    if summary["claims"]:
        print()
        rows = [
            (
                each["claim"],
                _figure(each["paper"]),
                _ours(each),
                each["unit"],
                each["verdict"],
                each["remark"],
            )
            for each in summary["claims"]
        ]
        print_rows([("claim", "paper", "ours [95% interval]", "", "", ""), *rows])
    if "limits" in tables:
        print()
        _print_limits(tables["limits"])
    if "findings" in tables:
        print()
        found = tables["findings"].rename(columns={"mean": "ours"}).to_dict("records")
        print_rows([("rq-guard", "mean [95% interval]"), *((each["finding"], _ours(each)) for each in found)])
    for note in summary["notes"]:
        print(f"\nNote: {note}")


def _print_means(table: Any) -> None:
    labels = list(table.columns[: list(table.columns).index("metric")])
    shown = {metric: title for metric, title in _RATIOS.items() if metric in set(table["metric"])}
    further = {metric: each for metric, each in _FURTHER.items() if metric in set(table["metric"])}
    rows = [
        (*labels, "runs", *shown.values(), *(title for title, _ in further.values()), "predicted", "measured")
    ]
    for key, group in table.groupby(labels, sort=False):
        mean = {
            metric: None if math.isnan(value) else value
            for metric, value in zip(group["metric"], group["mean"], strict=True)
        }
        ratios = (percent(mean[metric], 1) for metric in shown)
        delays = (ms(mean[metric]) for metric in ("predicted_ms_mean", "measured_ms_mean"))
        held = (
            "-" if mean[metric] is None else f"{mean[metric]:{form}}" for metric, (_, form) in further.items()
        )
        rows.append((*map(str, key), str(group["n"].max()), *ratios, *held, *delays))
    print_rows(rows)


def _print_levels(table: Any) -> None:
    rows = [("topology", "variant", "accepted", "paper", "difference [95% interval]", "", "")]
    for each in table[table["metric"] == "accepted_ratio"].to_dict("records"):
        gap = _ours({"ours": 100 * each["mean"], "low": 100 * each["low"], "high": 100 * each["high"]})
        levels = (percent(each["ours"], 1), percent(each["paper"], 1))
        rows.append((each["topology"], each["variant"], *levels, gap, "pp", "fitted" * each["fitted"]))
    print_rows(rows)


def _ours(claim: Mapping[str, Any]) -> str:
    return f"{_figure(claim['ours'])} [{_figure(claim['low'])}, {_figure(claim['high'])}]"


def _print_limits(table: Any) -> None:
    rows = []
    for each in table.to_dict("records"):
        labels = each["traffic"], percent(each["limit"], 0), each["policy"], each["setting"]
        cost = (
            "-" if math.isnan(each[key]) else f"{each[key]:.1f}"
            for key in ("instances_mean", "cpu_held_mean")
        )
        rows.append((*labels, percent(each["delivered_ratio"], 1), *cost))
    print_rows([("traffic", "most broken", "policy", "setting", "delivered", "instances", "CPU held"), *rows])


def _figure(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:+z.2f}"
