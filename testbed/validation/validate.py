"""Gather the figures of a validation."""

import os
from collections import Counter
from collections.abc import Iterable
from typing import Any

from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.metrics import quantile
from rqsafe.testbed.records.reader import Run
from rqsafe.testbed.records.rows import MODELLED_LOSSES

from .decisions import decision_figures
from .evidence import Evidence
from .links import queue_figures, wrong_links
from .native import forecast_figures
from .paths import counter_faults, path_faults
from .prediction import prediction_figures, suggested_settings
from .replay import Replayed, free_replay, ordered_replay, outage_mismatches, packet_errors, request_errors
from .steps import STEPS, step_errors_ms
from .ties import tie_figures
from .verdict import ERROR_LIMITS, judge

_FAULTS = {
    "instance_died": "the instance {!r} died",
    "instance_stale": "the instance {!r} stopped reporting",
    "function_failed": "the function of the instance {!r} failed; its traceback is in events.csv",
    "switch_restarted": "the switch of {!r} died and was restarted",
}


def validate_run(folder: str | os.PathLike[str], *, run_own_policy: bool = False) -> dict[str, Any]:
    """Compare a run's packets with the simulator. The result is JSON data, with `verdict` and `causes`.

    A user's own policy is anyone's code, so its decisions are made again only with `run_own_policy`.
    """
    run = Run(folder)
    evidence = Evidence(run)
    # A native run draws no service times, so no replay can give its single packets' delays.
    is_drawn = run.summary.get("cpu") != "native"
    is_replayed = is_drawn and evidence.can_be_replayed
    free, ordered = (
        (free_replay(evidence), ordered_replay(evidence)) if is_replayed else (Replayed(), Replayed())
    )
    packets, requests = packet_errors(evidence, ordered), [*request_errors(evidence, free).values()]
    steps = step_errors_ms(evidence) if is_drawn else {}
    losses = Counter(
        packet.loss or "missing" for packet in evidence.packets.values() if packet.delay_ms is None
    )
    faults = (_FAULTS[each.event].format(each.subject) for each in run.events() if each.event in _FAULTS)
    figures: dict[str, Any] = {
        "packets_compared": len(packets),
        "packets_unreplayed": len(evidence.packets) - losses.total() - len(packets) if is_drawn else 0,
        "packet_error_p50": quantile(packets, 0.5),
        "packet_error_p95": quantile(packets, 0.95),
        "request_error_p50": quantile(requests, 0.5),
        "request_error_p95": quantile(requests, 0.95),
        "step_error_ms_p95": {step: quantile(steps.get(step, []), 0.95) for step in STEPS},
        "timer_lateness_ms_p95": _timer_lateness_ms(run, "p95"),
        "timer_lateness_ms_max": _timer_lateness_ms(run, "max"),
        "unexplained_losses": {kind: count for kind, count in losses.items() if kind not in MODELLED_LOSSES},
        "outage_losses": {"measured": losses["outage"], "mismatched": outage_mismatches(evidence, free)},
        "wrong_links": wrong_links(run),
        "faults": [*dict.fromkeys(faults), *evidence.failed_installs],
        "ways": _findings(path_faults(evidence)),
        "counters": _findings(counter_faults(evidence) if run.emulated else ()),
        "prediction": prediction_figures(evidence),
        "suggested": {"orchestrator": suggested_settings(evidence)},
    }
    # The first release's runs keep their verdicts. In a long lull, the visits would be too many to look at.
    may_be_tied = not (run.is_of_first_release or run.summary.get("jobs_unrecorded"))
    if may_be_tied and (quantile(requests, 0.95) or 0.0) > ERROR_LIMITS["request_error_p95"]:
        figures["ties"] = tie_figures(evidence)
    if not is_drawn:
        figures["forecast"] = evidence.profile and forecast_figures(evidence, evidence.profile)
    if decisions := decision_figures(run, runs_own_policy=run_own_policy):
        figures["decisions"] = decisions
    if is_drawn and run.scenario.infrastructure.topology.limited_arcs:
        figures["link_queues"] = queue_figures(evidence, free, ordered) if is_replayed else None
    return judge(figures, run.summary) | figures


def _findings(faults: Iterable[str]) -> dict[str, Any]:
    found = list(faults)
    return {"faults": len(found), "examples": found[:5]}


def _timer_lateness_ms(run: Run, which: str) -> float | None:
    try:
        wall_ms = run.summary.get("host", {}).get(f"timer_lateness_wall_ms_{which}")
        return None if wall_ms is None else float(wall_ms / run.summary["time_scale"])
    except (AttributeError, KeyError, TypeError, ZeroDivisionError) as error:
        raise RunFolderError(f"{run.folder / 'summary.json'}: 'host' or 'time_scale' is damaged") from error
