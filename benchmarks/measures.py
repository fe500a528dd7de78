"""What the benchmarks share: a timed command, and the table of figures."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from rqsafe.cli.output import print_rows
from rqsafe.testbed import Run

RQSAFE = str(Path(sys.executable).with_name("rqsafe"))
PACKETS = str(Path(__file__).resolve().with_name("packets.yaml"))


class Figure(NamedTuple):
    name: str
    value: float
    at_most: float | None = None
    at_least: float | None = None
    beside: str = ""  # Its baseline of the same run, or what else is needed to read it.

    @property
    def is_missed(self) -> bool:
        too_high = self.at_most is not None and self.value > self.at_most
        return too_high or (self.at_least is not None and self.value < self.at_least)


class Timed(NamedTuple):
    seconds: float
    peak_mb: float
    summary: dict[str, Any]


def timed(*command: object) -> Timed:
    """Exit status 1 is a failed verdict, which is a result too."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryFile() as log:
        began_s = time.perf_counter()
        process = subprocess.Popen([*map(str, command)], stdout=log, stderr=log, env=variables)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began_s, os.waitstatus_to_exitcode(status)
        log.seek(0)
        if process.returncode and b"Verdict: fail" not in (printed := log.read()):
            sys.exit(f"{' '.join(map(str, command))} failed:\n{printed.decode(errors='replace')}")
    return Timed(seconds, usage.ru_maxrss * 1024 / 1e6, {})


def timed_run(*options: object, program: str = RQSAFE) -> Timed:
    """`rqsafe run` as a user starts it, with its records written."""
    with tempfile.TemporaryDirectory() as folder:
        return timed(program, "run", *options, "--out", folder)._replace(summary=Run(folder).summary)


def print_figures(figures: Iterable[Figure]) -> bool:
    """True if every target is met."""
    rows = [("figure", "measured", "target", "", "beside")]
    for each in figures:
        bounds = (("<=", each.at_most), (">=", each.at_least))
        target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = "MISSED" if each.is_missed else "met" * bool(target)
        value = f"{each.value:.3g}" if each.value < 100 else f"{each.value:.0f}"
        rows.append((each.name, value, target, verdict, each.beside))
        print(f"{each.name}: {value}", file=sys.stderr)
    print_rows(rows)
    return not any(row[3] == "MISSED" for row in rows)
