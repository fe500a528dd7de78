"""Train one model, keep its best checkpoint, and write it with how it was made."""

import os
import random
import time
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rqsafe.orchestrator.policies.registry import MODELS, POLICIES, Setup
from rqsafe.scenarios.plugins.weights_file import model_text
from rqsafe.scenarios.spec.schema import unknown
from rqsafe.testbed.records.folder import create_file, write_all

from .cases import (
    FLOWS,
    SCENARIOS,
    TOPOLOGIES,
    TRAINING_SEEDS,
    VALIDATION_SEEDS,
    OnProgress,
    collect_cases,
    score_policy,
)

_TRAINING_RUNS, _VALIDATION_RUNS = 200, 20


class TrainingError(ValueError):
    """Training cannot begin. Nothing was written."""


def train_model(
    model: str,
    out: str | os.PathLike[str],
    *,
    seed: int = 0,
    effort: float = 1.0,
    on_progress: OnProgress = lambda step, share: None,
) -> dict[str, Any]:
    """Write the weights to the new file `out`, and give their provenance. `effort` scales data and steps."""
    path = Path(out)
    _check(model, path, seed, effort)
    import torch

    from . import ddqn, gnn, reranker

    began_s = time.monotonic()
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # The networks are too small for more, and one thread repeats exactly.
    seeds = TRAINING_SEEDS[: max(2, round(_TRAINING_RUNS * effort))]
    validation_seeds = VALIDATION_SEEDS[: max(1, round(_VALIDATION_RUNS * effort))]
    # Only RQ-SAFE's features tell a flow from a single packet.
    scenarios = (*SCENARIOS, *FLOWS) if model == "reranker" else SCENARIOS
    validation = list(collect_cases(scenarios, validation_seeds, "simulating for validation", on_progress))
    cases = list(collect_cases(scenarios, seeds, "simulating for training", on_progress))
    trainer = {"reranker": reranker, "drl-ddqn": ddqn, "gnn-dag": gnn}[model]
    make_policy = POLICIES["rq-safe" if model == "reranker" else model]
    checkpoints = [
        (score_policy(make_policy(Setup(weights)), validation), weights)
        for weights in trainer.fit(cases, effort, random.Random(seed), on_progress)
    ]
    score, weights = max(checkpoints, key=lambda each: each[0].accepted_ratio - each[0].budget_use)
    provenance = {
        "command": f"rqsafe train {model} --seed {seed} --effort {effort:g}",
        "method": trainer.METHOD,
        "versions": {name: version(name) for name in ("rqsafe", "torch", "numpy")},
        "scenarios": " ".join(scenarios),
        "topologies": " ".join(dict.fromkeys(TOPOLOGIES)),
        "training_seeds": [seeds[0], seeds[-1]],
        "validation_seeds": [validation_seeds[0], validation_seeds[-1]],
        "training_requests": len(cases),
        "validation": {key: round(value, 4) for key, value in score._asdict().items()},
        "validation_accepted_by_checkpoint": [round(each.accepted_ratio, 4) for each, _ in checkpoints],
        "duration_s": round(time.monotonic() - began_s),
    }
    with create_file(path) as file:
        write_all(file, model_text(model, weights, provenance).encode())
    return provenance


def _check(model: str, path: Path, seed: int, effort: float) -> None:
    if model not in MODELS:
        raise TrainingError(unknown("model", model, MODELS))
    if not 0 < effort <= 100:
        raise TrainingError(f"the effort must be above 0 and at most 100, not {effort:g}")
    if not 0 <= seed < 2**63:
        raise TrainingError(f"the seed must be from 0 to 2**63 - 1, not {seed}")
    if os.path.lexists(path):
        raise TrainingError(f"{path} already exists, and training overwrites nothing; choose another --out")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise TrainingError(f"cannot write to the folder {path.parent}; choose another --out")
    if find_spec("torch") is None:
        raise TrainingError(
            "training needs PyTorch; run: pip install 'rqsafe[train]' (in a checkout: make setup-train)"
        )
