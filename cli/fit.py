"""`rqsafe tune` and `rqsafe fit`, which find again the constants that the paper leaves open."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from .options import Jobs, Seeds, chosen_seeds
from .output import JsonFlag, fail, ms, percent, print_json, print_rows

_Result = TypeVar("_Result")


def tune(
    scenarios: Annotated[
        list[str] | None, typer.Argument(help="YAML files or shipped names; else our tuning workloads.")
    ] = None,
    seeds: Seeds = None,
    jobs: Jobs = None,
    as_json: JsonFlag = False,
) -> None:
    """Tune RQ-SAFE's cost, and print it as a scenario's key."""
    from rqsafe.experiments.fitting.cost import tune_cost

    cost, before, after = _search(tune_cost, scenarios or (), seeds, jobs)
    if as_json:
        print_json({"cost": cost._asdict(), "untuned": before, "tuned": after})
        return
    rows: list[tuple[str, ...]] = [("workload", "accepted untuned", "tuned", "delivered untuned", "tuned")]
    for name, shares in before.items():
        rows.append((name, *(percent(each[key], 1) for key in shares for each in (shares, after[name]))))
    print_rows(rows)
    print("\nThese are the runs that were tuned on, so judge the cost on other seeds. To use it:\n")
    print("orchestrator:\n  cost:")
    for name, value in cost._asdict().items():
        print(f"    {name}: {str(value).lower()}")


def fit(
    workloads: Annotated[list[str] | None, typer.Argument(help="Some of w1 to w4; else all four.")] = None,
    seeds: Seeds = None,
    jobs: Jobs = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit the workloads w1 to w4 to the paper's runs on Aarnet."""
    from rqsafe.experiments.fitting.workloads import fit_workloads

    fits = _search(fit_workloads, workloads or (), seeds, jobs)
    if as_json:
        print_json({name: each._asdict() for name, each in fits.items()})
        return
    rows: list[tuple[str, ...]] = [
        ("workload", "policy", "accepted", "paper", "queue", "paper", "budget use", "paper")
    ]
    for name, (_, ours, paper) in fits.items():
        for policy in ours:
            cells = (
                ms(each[policy][metric]) if "_ms" in metric else percent(each[policy][metric], 1)
                for metric in ours[policy]
                for each in (ours, paper)
            )
            rows.append((name, policy, *cells))
    print_rows(rows)
    print()
    for name, each in fits.items():
        print(f"rqsafe run {name}", *(f"--set {key}={value}" for key, value in each.values.items()))


def _search(search: Callable[..., _Result], names: Any, seeds: str | None, jobs: int | None) -> _Result:
    from rqsafe.experiments import StudyError

    from .progress import ProgressDisplay

    chosen = chosen_seeds(seeds)
    try:
        with ProgressDisplay() as display:
            return search(names, seeds=chosen, jobs=jobs, on_progress=display.show)
    except StudyError as error:
        fail(str(error), 2)
