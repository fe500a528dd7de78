"""Trained weights as JSON: numbers and a note of how they were made, and nothing that could run."""

import hashlib
import json
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rqsafe.orchestrator.policies.mlp import Array
from rqsafe.orchestrator.policies.registry import MODELS
from rqsafe.scenarios.spec.yaml_file import ScenarioError, read_text

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parents[1] / "weights"

_MAX_MAGNITUDE = 1e6  # Far above any trained weight, and low enough that no layer overflows.


class TrainedModel(NamedTuple):
    name: str
    arrays: dict[str, Array]
    text: str  # The file, for a run's folder.

    @property
    def digest(self) -> str:
        numbers = b"".join(array.astype("<f8").tobytes() for array in self.arrays.values())
        return hashlib.sha256(numbers).hexdigest()[:16]


@lru_cache
def shipped_model(name: str) -> TrainedModel:
    return read_model(SHIPPED / f"{name}.json")


def read_model(path: Path) -> TrainedModel:
    text = read_text(path).text
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ScenarioError(
            f"{path} is not valid JSON ({error}); weights come from `rqsafe train`"
        ) from error
    if (
        not isinstance(data, dict)
        or not isinstance(data.get("weights"), dict)
        or str(data.get("model")) not in MODELS
    ):
        raise ScenarioError(f"{path} holds no model of rqsafe; weights come from `rqsafe train`")
    if data.get("format") != FORMAT_VERSION:
        raise ScenarioError(
            f"{path} has format {data.get('format')!r}, and this rqsafe reads {FORMAT_VERSION}"
        )
    arrays = {}
    for key, shape in MODELS[data["model"]].items():
        try:
            arrays[key] = array = np.array(data["weights"][key], dtype=float)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise ScenarioError(f"{path}: the weights {key!r} are missing, or are not numbers") from error
        if array.shape != shape or not (np.abs(array) <= _MAX_MAGNITUDE).all():
            raise ScenarioError(f"{path}: the weights {key!r} must be finite numbers of shape {shape}")
        array.flags.writeable = False
    return TrainedModel(data["model"], arrays, text)


def model_text(name: str, arrays: Mapping[str, Array], provenance: Mapping[str, Any]) -> str:
    """The file's text, with one line for each array."""
    head = json.dumps({"format": FORMAT_VERSION, "model": name, "provenance": provenance}, indent=2)
    rows = (
        f'    "{key}": {json.dumps(np.round(array.astype(float), 5).tolist())}'
        for key, array in arrays.items()
    )
    return head[:-2] + ',\n  "weights": {\n' + ",\n".join(rows) + "\n  }\n}\n"
