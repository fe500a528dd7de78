"""Show how a run is going on standard error: a bar in a terminal, and now and then a line elsewhere."""

import sys
import time
from pathlib import Path

from rich import progress as bars
from rich.console import Console

from ..testbed.runner import Progress

_LINE_INTERVAL_S = 5.0


class ProgressDisplay:
    def __init__(self, *, quiet_at_first: bool) -> None:
        self.folder: Path | None = None
        self._began_s = self._line_s = time.monotonic()
        self._phase = "running" if quiet_at_first else ""
        self._bar = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}"),
            bars.BarColumn(),
            bars.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            disable=not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> None:
        if not self._bar.disable:
            self._bar.start()

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def show(self, progress: Progress) -> None:
        self.folder = progress.folder
        text = progress.phase
        if text == "running":
            text += f": {progress.arrivals} of {progress.requests} requests, {progress.packets} packets"
            self._bar.update(self._task, completed=progress.arrivals, total=progress.requests + 1)
        self._bar.update(self._task, description=text)
        now_s = time.monotonic()
        if self._bar.disable and (progress.phase != self._phase or now_s - self._line_s > _LINE_INTERVAL_S):
            self._phase, self._line_s = progress.phase, now_s
            print(f"[{now_s - self._began_s:4.0f} s] {text}", file=sys.stderr)
