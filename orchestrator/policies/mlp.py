"""What the three learned models share. Their forward passes take NumPy arrays or, in training, tensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Weights = Mapping[str, Any]
Shapes = dict[str, tuple[int, ...]]

# Delays enter in this unit, and are capped so that a missing path stays a number.
UNIT_MS = 20.0
MAX_UNITS = 50.0
_MAX_SLACK_UNITS = 2.0  # More slack than this, or more lateness, changes no choice.
LONG_CHAIN = 8  # A count of VNFs is divided by this, to lie near 1.


def units(delay_ms: float) -> float:
    return min(delay_ms / UNIT_MS, MAX_UNITS)


def slack_units(slack_ms: float) -> float:
    return max(-_MAX_SLACK_UNITS, min(_MAX_SLACK_UNITS, units(slack_ms)))


def relu(values: Any) -> Any:
    return values.clip(min=0)


def mlp_shapes(inputs: int, hidden: int) -> Shapes:
    return {"w1": (inputs, hidden), "b1": (hidden,), "w2": (hidden, hidden), "b2": (hidden,), "w3": (hidden,)}


def mlp(weights: Weights, features: Any) -> Any:
    """One score for each row."""
    return (
        relu(relu(features @ weights["w1"] + weights["b1"]) @ weights["w2"] + weights["b2"]) @ weights["w3"]
    )
