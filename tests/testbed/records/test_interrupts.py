"""Wherever Ctrl-C finds a run, the run stops as interrupted, and its records agree with each other."""

import itertools
import signal
import sys
import time
from contextlib import suppress

import pytest

from rqsafe.orchestrator import PolicyError
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import Run, loop, run_scenario
from rqsafe.testbed.interrupts import interrupts_postponed
from rqsafe.testbed.records.writer import to_json

MOMENTS = 20


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def run_counting_calls(scenario, folder, interrupt_at=None):
    """It counts from the loop's first tick until the loop closes, and presses Ctrl-C by then if asked to."""
    calls, last = itertools.count(), []

    def on_call(frame, event, argument):
        if event != "call" or last:
            return
        # The number of calls varies with the number of ticks, so the end may come sooner.
        if (number := next(calls)) == interrupt_at or frame.f_code is loop.RunLoop.close.__code__:
            last.append(number)
            if interrupt_at is not None:
                ctrl_c()

    try:
        run_scenario(scenario, folder, on_progress=lambda progress: sys.setprofile(on_call))
    finally:
        sys.setprofile(None)
    return last[0]


@pytest.mark.parametrize("name", ["germany50", "backhaul"])
def test_an_interrupted_run_loses_no_row(tmp_path, monkeypatch, name):
    monkeypatch.setattr(loop, "_TICK_S", 0.01)
    scenario = load_scenario(name, overrides=["workload.requests=40"])
    run_scenario(scenario, tmp_path / "loading")
    calls, arrivals = run_counting_calls(scenario, tmp_path / "whole"), set()
    for moment in range(MOMENTS):
        folder = tmp_path / str(moment)
        with pytest.raises(KeyboardInterrupt):
            run_counting_calls(scenario, folder, calls * moment // MOMENTS)
        run = Run(folder)
        rows = [
            len((folder / f"{each}.csv").read_bytes().splitlines()) - 1 for each in ("requests", "workload")
        ]
        assert [*rows, len(list(run.traces()))] == [run.summary["arrivals"]] * 3
        packets = list(run.packets())
        assert (len(packets), run.complete) == (run.summary["packets_sent"], False)
        visited = {(each.request, each.seq) for each in run.visits()}
        assert {(each.request, each.seq) for each in packets if each.delay_ms is not None} <= visited
        arrivals.add(run.summary["arrivals"])
    assert min(arrivals) < 40  # It did not simply run to its end.


def hang():
    time.sleep(60)


def hang_and_swallow():
    with suppress(KeyboardInterrupt):
        hang()


def hang_and_blame():
    try:
        hang()
    except KeyboardInterrupt as error:
        raise ValueError("no plan") from error


@pytest.mark.parametrize("act", [hang, hang_and_swallow, hang_and_blame])
def test_a_policy_that_hangs_is_interrupted_too(tmp_path, monkeypatch, act):
    monkeypatch.setattr(loop, "_INTERRUPT_PATIENCE_S", 0.05)
    scenario = load_scenario("germany50", overrides=["workload.requests=20"])
    shipped, numbers = scenario.make_policy(), itertools.count()

    class Hanging:
        def propose(self, request, snapshot):
            if next(numbers) == 5:
                ctrl_c()
                act()
            return shipped.propose(request, snapshot)

    began_s = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        run_scenario(scenario, tmp_path, policy=Hanging())
    assert time.monotonic() - began_s < 50
    assert len(list(Run(tmp_path).requests())) == Run(tmp_path).summary["arrivals"] >= 5


def test_a_programs_own_handler_runs_once_and_its_alarm_is_kept():
    calls, alarm = [], lambda number, frame: None
    before = signal.signal(signal.SIGALRM, alarm), signal.setitimer(signal.ITIMER_REAL, 500)
    signal.signal(signal.SIGINT, lambda number, frame: calls.append(number))
    try:
        with interrupts_postponed(100) as deliver:
            ctrl_c()
            assert calls == []
            deliver()
            assert calls == [signal.SIGINT]
        assert (calls, signal.getsignal(signal.SIGALRM)) == ([signal.SIGINT], alarm)
        assert signal.getitimer(signal.ITIMER_REAL)[0] > 400
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, *before[1])
        signal.signal(signal.SIGALRM, before[0])


@pytest.mark.parametrize(
    ("raised", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (ValueError, PolicyError)]
)
def test_ctrl_c_within_a_trace_is_not_blamed_on_the_policy(raised, seen):
    class Odd:
        def __repr__(self):
            raise raised

    with pytest.raises(seen):
        to_json({"request": "r1", "odd": Odd()})
