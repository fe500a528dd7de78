"""The optimiser and the losses that the three trainings share."""

import math
from typing import Any

import numpy as np
import torch

from rqsafe.orchestrator.policies.mlp import Array, Shapes

MASKED = -1e9  # A score that softmax and argmax never choose. Infinity would give NaN gradients.

_TARGET_TEMPERATURE_MS = 0.5  # Options whose costs are about this close share the target.
_MAX_GRADIENT_NORM = 5.0
_INITIAL_NOISE = 0.02


class Learner:
    """Adam with a cosine schedule over a known number of steps."""

    def __init__(self, shapes: Shapes, steps: int, rate: float) -> None:
        self.tensors = {name: _initial(name, shape).requires_grad_() for name, shape in shapes.items()}
        self._optimiser = torch.optim.Adam(self.tensors.values(), lr=rate)
        self._schedule = torch.optim.lr_scheduler.CosineAnnealingLR(self._optimiser, max(1, steps))

    def step(self, loss: Any) -> None:
        self._optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.tensors.values(), _MAX_GRADIENT_NORM)
        self._optimiser.step()
        self._schedule.step()

    def arrays(self) -> dict[str, Array]:
        return {name: each.detach().numpy().astype(float) for name, each in self.tensors.items()}


def tensor(values: Any) -> Any:
    return torch.from_numpy(np.asarray(values, dtype=np.float32))


def ranking_loss(predicted_costs: Any, true_costs_ms: Any) -> Any:
    """Cross-entropy against a soft choice of the cheapest. An infinite true cost marks padding."""
    absent = true_costs_ms.isinf()
    wanted = (-true_costs_ms / _TARGET_TEMPERATURE_MS).softmax(-1)
    return -(wanted * (-predicted_costs).masked_fill(absent, MASKED).log_softmax(-1)).sum(-1).mean()


def padded(rows: Array, length: int, value: float = 0.0) -> Array:
    return np.concatenate([rows, np.full((length - len(rows), *rows.shape[1:]), value)])


def _initial(name: str, shape: tuple[int, ...]) -> Any:
    if name.startswith("b") or name.endswith("bias"):
        return torch.zeros(shape)
    if name in ("message", "update"):  # So that at first a message passes through a long chain unchanged.
        return torch.eye(shape[0]) + _INITIAL_NOISE * torch.randn(shape)
    return torch.randn(shape) / math.sqrt(shape[0])
