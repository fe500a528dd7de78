"""Quantiles of a list, and of a stream of times that may be too long to keep."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

_MOST_KEPT = 100_000
_LEAST_MS, _MOST_MS = 1e-6, 1e8
_BIN_WIDTH = 0.001  # Of the logarithm, so a quantile is off by less than 0.1%.
_BINS = math.ceil(math.log(_MOST_MS / _LEAST_MS) / _BIN_WIDTH) + 1


def quantile(values: Sequence[float], share: float) -> float | None:
    """None of no values."""
    return float(np.quantile(values, share)) if len(values) else None


class Durations:
    """Its quantiles are exact up to 100,000 values. More go into a histogram, which does not grow."""

    def __init__(self) -> None:
        self._latest_ms = array("d")
        self._histogram: Any = None

    def add(self, duration_ms: float) -> None:
        if len(self._latest_ms) == _MOST_KEPT:
            self._histogram, self._latest_ms = self._counts(), array("d")
        self._latest_ms.append(duration_ms)

    def quantile(self, share: float) -> float | None:
        if self._histogram is None:
            return quantile(self._latest_ms, share)
        up_to = self._counts().cumsum()
        return _LEAST_MS * math.exp(_BIN_WIDTH * int(up_to.searchsorted(share * (up_to[-1] - 1), "right")))

    def _counts(self) -> Any:
        bins = np.log(np.clip(self._latest_ms, _LEAST_MS, _MOST_MS) / _LEAST_MS) / _BIN_WIDTH
        counts = np.bincount(bins.round().astype(int), minlength=_BINS)
        return counts if self._histogram is None else counts + self._histogram
