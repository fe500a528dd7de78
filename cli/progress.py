"""Show how work is going on standard error: a bar in a terminal, and now and then a line elsewhere."""

import sys
import time

from rich import progress as bars
from rich.console import Console

_LINE_INTERVAL_S = 5.0


class ProgressDisplay:
    """Outside a terminal, the step `quiet` gets a line only if it takes a while."""

    def __init__(self, quiet: str = "", *, bar: bool = True) -> None:
        self._began_s = self._line_s = time.monotonic()
        self._step = quiet
        self._bar = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            disable=not (bar and sys.stderr.isatty()),
        )
        self._task = self._bar.add_task("starting", total=1.0)

    def __enter__(self) -> "ProgressDisplay":
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def show(self, step: str, share: float, detail: str = "") -> None:
        text = f"{step}: {detail}" if detail else step
        now_s = time.monotonic()
        if not self._bar.disable:
            # A full bar would stop its spinner and clock, though another step may follow.
            self._bar.update(self._task, description=text, completed=min(share, 0.999))
        elif step != self._step or now_s - self._line_s > _LINE_INTERVAL_S:
            self._step, self._line_s = step, now_s
            print(f"[{now_s - self._began_s:4.0f} s] {text}", file=sys.stderr)
