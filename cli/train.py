"""`rqsafe train`."""

from pathlib import Path
from typing import Annotated

import typer

from .output import JsonFlag, fail, percent, print_json


def train(
    model: Annotated[str, typer.Argument(help="reranker, drl-ddqn or gnn-dag.")],
    out: Annotated[Path | None, typer.Option(help="A new file, or a folder for it; else MODEL.json.")] = None,
    seed: Annotated[int, typer.Option(help="Seeds the first weights and the order of learning.")] = 0,
    effort: Annotated[float, typer.Option(help="Scales the data and the steps; 0.05 is a quick try.")] = 1.0,
    as_json: JsonFlag = False,
) -> None:
    """Train a learned model, and write its weights. This needs PyTorch."""
    from rqsafe.experiments.training import TrainingError, train_model

    from .progress import ProgressDisplay

    path = out if out and not out.is_dir() else Path(out or ".", f"{model}.json")
    try:
        with ProgressDisplay() as display:
            provenance = train_model(
                model,
                path,
                seed=seed,
                effort=effort,
                on_progress=lambda step, share: display.show(step, share, percent(share, 0)),
            )
    except TrainingError as error:
        fail(str(error), 2)
    if as_json:
        print_json({"model": model, "path": str(path), **provenance})
        return
    choice = "--set orchestrator.reranker=on" if model == "reranker" else f"--policy {model}"
    print(f"Wrote {path}. It accepts {percent(provenance['validation']['accepted_ratio'], 1)} in validation.")
    print(f"To use it: rqsafe run w1 {choice} --set orchestrator.weights={path}")
