"""Compiling: what is left out, and the help of a second process."""

import os
import subprocess
import sys

from rqsafe.common.jit import Stock, caching, record
from rqsafe.orchestrator.policies.guard.compiled import forecast

PROGRAM = """
from typing import Any, NamedTuple
import numpy as np
from rqsafe.common.jit import by_reference, compiling_meanwhile, direct, optional

class Whole(NamedTuple):
    values: Any

class Brief(Whole):
    is_brief = True

@optional
def double(arrays: Whole) -> None:
    arrays.values[0] *= 2

@direct
def change(arrays: Whole, more: float) -> float:
    double(by_reference(arrays))
    return arrays.values[0] + more

with compiling_meanwhile("helper", "done"):
    print([change(kind(np.ones(1)), more) for more in (1, 0.5) for kind in (Whole, Brief)])
"""


def test_a_part_is_left_out_and_a_helper_runs_only_when_something_is_compiled(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "helper.py").write_text("import sys, time; time.sleep(2); open(sys.argv[1], 'a').write('x')")
    (tmp_path / "done").touch()
    variables = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for _ in range(2):
        command = [sys.executable, "-c", "import program"]
        printed = subprocess.check_output(command, cwd=tmp_path, env=variables, text=True)
        assert printed == "[3.0, 2.0, 2.5, 1.5]\n"
        assert (tmp_path / "done").read_text() == "x" * (len(os.sched_getaffinity(0)) > 1)


def test_a_stock_never_hands_out_the_same_memory_twice():
    stock = Stock(record("count"))
    for number in range(1, 500):
        array = stock.take(number % 3 + 1, number % 70)
        assert array.shape == (number % 3 + 1, number % 70)
        assert not array["count"].any()
        array["count"] = number
    taken = [stock.take(2) for _ in range(100)]
    assert len({each.ctypes.data for each in taken}) == 100


def test_the_cache_notices_a_changed_tuple_of_numbers(monkeypatch):
    before = caching._digest.__wrapped__(forecast.__name__)
    monkeypatch.setattr(forecast, "PHASES", ((0.0, 1.0, 0.5),))
    assert caching._digest.__wrapped__(forecast.__name__) != before
