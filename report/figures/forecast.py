"""The delays of a native run beside those that were forecast."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rqsafe.testbed.records.reader import Run

from .drawing import BLUE, ORANGE, Picture, draw

_SHARES = np.linspace(0, 1, 1001)
_SHOWN_SHARE = 0.995  # A stall's few packets would squeeze all others against the axis.


def draw_forecast(out: Path, run: Run) -> Picture:
    forecast = list(run.forecast())
    ordinary = {trace["request"] for trace in run.traces() if trace.get("classifier")}
    curves = (
        ("Forecast", ORANGE, "--", _quantiles(row.delay_ms for row in forecast)),
        (
            "Measured",
            BLUE,
            "-",
            _quantiles(row.delay_ms for row in run.packets() if row.request not in ordinary),
        ),
    )

    def paint(figure: Any) -> None:
        panel, right_ms = figure.subplots(), 0.0
        for label, colour, style, delays_ms in curves:
            if len(delays_ms):
                panel.plot(delays_ms, 100 * _SHARES, style, color=colour, label=label)
                right_ms = max(right_ms, float(np.interp(_SHOWN_SHARE, _SHARES, delays_ms)))
        panel.set(xlabel="Packet delay (ms)", ylabel="Packets with at most this delay (%)")
        panel.set(xlim=(0, right_ms or 1), ylim=(0, 101))
        if right_ms:
            figure.legend(loc="outside upper center", ncols=2, fontsize=8.5)

    return draw(out, "forecast", "Measured delays against the forecast", paint)


def _quantiles(delays_ms: Iterable[float | None]) -> Any:
    arrived_ms = [each for each in delays_ms if each is not None]
    return np.quantile(arrived_ms, _SHARES) if arrived_ms else []
