"""One run, from a scenario to a finished folder."""

import logging
import math
import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from functools import partial
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any, Literal, NamedTuple

from rqsafe.common.jit import compiling_meanwhile
from rqsafe.orchestrator import Policy
from rqsafe.scenarios import Scenario

from .backend import Backend
from .emulation.options import EmulationOptions
from .errors import PrerequisiteError
from .forecast import forecast
from .loop import RunLoop
from .profile import NativeProfile
from .records.disk import DiskWatch, ending_when_full
from .records.folder import check_unused, create_folder
from .records.lulls import require_timely_start
from .records.metrics import Metrics, warm_up_note
from .records.reader import Run
from .records.rows import FORMAT_VERSION, IntervalRow, Row
from .records.writer import NoRecords, RunWriter
from .simulation import Simulator
from .snapshots import first_call

_SUMMARY_INTERVAL_S = 2.0
_INTERVALS_AT_A_TICK = 200  # Writing more would hold an emulation up, so they wait for the run's end.


class Progress(NamedTuple):
    phase: str
    arrivals: int
    requests: int
    packets: int
    folder: Path


class OpenRun(NamedTuple):
    folder: Path
    loop: RunLoop
    backend: Backend
    metrics: Metrics
    facts: dict[str, Any]  # What the summary says beside the metrics.


def run_scenario(
    scenario: Scenario,
    out: str | os.PathLike[str] | None = None,
    *,
    mode: Literal["sim", "emulate"] = "sim",
    policy: Policy | None = None,
    emulation: EmulationOptions | None = None,
    on_progress: Callable[[Progress], None] = lambda progress: None,
) -> Run:
    """Run a scenario into the folder `out`, which must be new or empty. `policy` replaces the scenario's."""
    for request in () if scenario.is_generated else scenario.requests():
        if request.classifier and request.end_ms == math.inf:
            raise PrerequisiteError(
                f"request {request.id!r} has a classifier, and would never end; "
                "give it a duration_ms or a lifetime_ms, or use: rqsafe serve --play"
            )
    least_time_scale = (emulation or EmulationOptions()).time_scale or 1.0
    require_timely_start(scenario, least_time_scale if mode == "emulate" else 0.0)
    hosts = not scenario.is_generated and any(request.classifier for request in scenario.requests())
    with open_run(scenario, out, mode, policy, emulation, on_progress, hosts=hosts) as run:
        run.loop.run()
    return Run(run.folder)


@contextmanager
def open_run(
    scenario: Scenario,
    out: str | os.PathLike[str] | None,
    mode: Literal["sim", "emulate"],
    policy: Policy | None,
    emulation: EmulationOptions | None,
    on_progress: Callable[[Progress], None],
    *,
    hosts: bool,
) -> Iterator[OpenRun]:
    """Make the folder and the back end. Afterwards take that down, validate, and complete the summary."""
    if mode not in ("sim", "emulate"):
        raise ValueError(f"mode is 'sim' or 'emulate', not {mode!r}")
    emulated = mode == "emulate"
    options = emulation or EmulationOptions()
    is_native = emulated and options.cpu == "native"
    wanted = None if out is None else Path(out)
    if wanted:
        check_unused(wanted)
    if emulated:
        from .emulation.prerequisites import require_emulation

        require_emulation(scenario, options, hosts=hosts)
    scenario = scenario if policy is None else scenario.with_policy_object(policy)
    links = ["links"] if scenario.infrastructure.topology.limited_arcs else []
    with compiling_meanwhile(Simulator.__module__.rpartition(".")[0], *links):
        chosen = scenario.make_policy() if policy is None else policy
    make_twin = _twin_maker(scenario, chosen) if is_native else scenario.make_policy
    folder = create_folder(wanted, scenario.name)
    disk = DiskWatch(folder)
    with ending_when_full(folder):
        writer = RunWriter(folder, scenario, emulated=emulated, native=is_native)
    metrics = Metrics.of(scenario)
    facts = _facts(scenario, mode, policy)
    summary_s = 0.0

    def save_summary(most_intervals: float = math.inf) -> None:
        figures, (from_ms, until_ms) = metrics.figures(), metrics.cost.window()
        if until_ms - from_ms <= most_intervals * (figures["interval_ms"] or math.inf):
            writer.write_intervals(metrics.intervals())
        writer.write_summary(facts | figures)

    def show(phase: str) -> None:
        if phase != "running":
            save_summary()
        counts = metrics.counts
        on_progress(
            Progress(phase, counts["arrivals"], scenario.request_count, counts["packets_sent"], folder)
        )

    def on_profile(profile: NativeProfile) -> None:
        """The forecast is on disk before the first packet leaves."""
        facts["profile"] = profile.facts()
        for row in chain[Row](profile.rows(), forecast(scenario, make_twin, profile)):
            writer.write(row)
        writer.flush()

    def on_tick() -> None:
        nonlocal summary_s
        show("running")
        disk.check()
        if time.monotonic() >= summary_s:
            summary_s = time.monotonic() + _SUMMARY_INTERVAL_S
            save_summary(_INTERVALS_AT_A_TICK)
            disk.note_size()

    with ending_when_full(folder), ExitStack() as at_the_end:
        save_summary()
        at_the_end.callback(save_summary)
        with ExitStack() as stack:
            stack.callback(writer.close)
            if writer.keeps_snapshots:
                writer.write_call(first_call(scenario))
            backend: Backend
            if emulated:
                from .emulation.startup import emulate

                if is_native:  # This loads the compiled code, which would otherwise let the profile grow old.
                    next(forecast(scenario, make_twin, NativeProfile({}, 0.0, 0.0)), None)
                network = emulate(scenario, options, folder, facts, show, on_profile, hosts=hosts)
                backend = stack.enter_context(network)
            else:
                backend = Simulator(scenario)
            loop = RunLoop(scenario, chosen, backend, writer, metrics, on_tick)
            yield OpenRun(folder, loop, backend, metrics, facts)
        facts["complete"] = True
        if note := warm_up_note(metrics.headline()):
            logging.getLogger("rqsafe").warning(f"note: {note}")
        if emulated:
            from .validation import validate_run

            show("validating")
            facts["validation"] = validate_run(folder)


def summarize_simulation(
    scenario: Scenario,
    *,
    policy: Policy | None = None,
    on_trace: Callable[[Mapping[str, Any]], None] | None = None,
    on_intervals: Callable[[Iterator[IntervalRow]], None] = lambda rows: None,
) -> dict[str, Any]:
    """The summary that a simulated run would have, without its folder."""
    require_timely_start(scenario)
    metrics = Metrics.of(scenario)
    simulator = Simulator(scenario, report_visits=False)
    RunLoop(scenario, policy or scenario.make_policy(), simulator, NoRecords(on_trace), metrics).run()
    on_intervals(metrics.intervals())
    return _facts(scenario, "sim", policy) | {"complete": True} | metrics.figures()


def _twin_maker(scenario: Scenario, policy: Policy) -> Callable[[], Policy]:
    """A forecast needs policies of its own, so that the run's remembers nothing of it."""
    if scenario.policy_source.starts_afresh:
        return scenario.make_policy
    try:
        return partial(deepcopy, deepcopy(policy))
    except Exception as error:
        raise PrerequisiteError(
            f"the forecast needs a copy of the policy, which copy.deepcopy cannot make ({error!r}); "
            "name the policy as FILE.py:Class"
        ) from error


def _facts(scenario: Scenario, mode: str, policy: Policy | None) -> dict[str, Any]:
    limited = len(scenario.infrastructure.topology.limited_arcs)
    return {
        "format": FORMAT_VERSION,
        "versions": {"rqsafe": version("rqsafe"), "python": platform.python_version()},
        "scenario": scenario.name,
        "mode": mode,
        "policy": scenario.policy if policy is None else type(policy).__name__,
        "weights": scenario.model.digest if scenario.model and policy is None else None,
        "seed": scenario.seed,
        "given": scenario.given(),
        "assumptions": list(scenario.notes),
        **({"limited_links": limited} if limited else {}),
        "complete": False,
    }
