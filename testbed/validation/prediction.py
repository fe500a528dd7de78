"""How far the predictions were from what packets met, and settings that would close the gap."""

from collections import defaultdict
from statistics import fmean, median
from typing import Any

from rqsafe.orchestrator import Estimate
from rqsafe.orchestrator.model.constants import REUSE_FLOOR
from rqsafe.orchestrator.policies.rq_safe.constants import PROFILES
from rqsafe.testbed.records.metrics import quantile
from rqsafe.testbed.records.rows import PacketRow, VisitRow

from .evidence import Evidence, SegmentTimes


def prediction_figures(evidence: Evidence) -> dict[str, Any]:
    """Means over plans of measured less predicted, along each packet's slowest path.

    A packet cannot tell waiting for a worker from waiting for a cold start, so `queue` holds both.
    """
    by_plan, first_ms = defaultdict(list), []
    for packet in evidence.packets.values():
        if by_vnf := evidence.visits_of(packet):
            plan = evidence.plans[packet.request][packet.plan]
            by_plan[packet.request, packet.plan].append(
                measured := _split(evidence.segments_ms(packet), packet, by_vnf)
            )
            if packet.seq == 0:
                first_ms.append(measured.total_ms - plan.commitment.estimate.total_ms)
    pairs = [
        (
            _parts(evidence.plans[request][number].commitment.estimate),
            _parts(Estimate(*map(fmean, zip(*splits, strict=True)))),
        )
        for (request, number), splits in by_plan.items()
    ]
    figures: dict[str, Any] = {}
    for part in pairs[0][0] if pairs else ():
        errors_ms = [measured[part] - predicted[part] for predicted, measured in pairs]
        figures[part] = {
            "predicted_ms": fmean(predicted[part] for predicted, _ in pairs),
            "measured_ms": fmean(measured[part] for _, measured in pairs),
            "error_ms": fmean(errors_ms),
            "absolute_error_ms_p95": quantile([abs(error) for error in errors_ms], 0.95),
        }
    ages_ms = [plan.telemetry_age_ms for plan, *_ in evidence.plans.values()]
    lags_ms = _commit_lags_ms(evidence)
    return figures | {
        "first_packet_error_ms": fmean(first_ms) if first_ms else None,
        "telemetry_age_ms_p50": quantile(ages_ms, 0.5),
        "telemetry_age_ms_p95": quantile(ages_ms, 0.95),
        "commit_lag_ms_p50": quantile(lags_ms, 0.5),
        "commit_lag_ms_p95": quantile(lags_ms, 0.95),
    }


def suggested_settings(evidence: Evidence) -> dict[str, float]:
    """Keys for a scenario's `orchestrator` section.

    The margin is the paper's: the profile's quantile of the absolute waiting residuals. The reuse factor
    is the share of an instance that one VNF of a request kept busy while the request lasted. The control
    delay is the median time from an arrival to its commit, and only an emulation has one to measure.
    """
    instances = evidence.scenario.infrastructure.instances
    residuals_ms: list[float] = []
    busy_ms: dict[tuple[str, str], float] = defaultdict(float)
    ended_ms: dict[str, float] = {}
    for packet in evidence.packets.values():
        if packet.delay_ms is None or not (by_vnf := evidence.visits_of(packet)):
            continue
        plan = evidence.plans[packet.request][packet.plan]
        ended_ms[packet.request] = max(ended_ms.get(packet.request, 0.0), packet.sent_ms + packet.delay_ms)
        for vnf, visit in by_vnf.items():
            residuals_ms.append(abs(visit.start_ms - evidence.servable_ms(visit) - plan.waiting_ms[vnf]))
            busy_ms[packet.request, vnf] += (visit.finish_ms - visit.start_ms) / instances[
                visit.instance
            ].type.workers
    margin_ms = quantile(residuals_ms, PROFILES[evidence.scenario.settings.profile].residual_quantile)
    if margin_ms is None:
        return {}
    held_ms = sum(ended_ms[request] - evidence.plans[request][0].commit_ms for request, _ in busy_ms)
    reuse_factor = min(1.0, max(REUSE_FLOOR, sum(busy_ms.values()) / max(held_ms, 1e-9)))
    settings = {"queue_error_ms": margin_ms, "reuse_factor": reuse_factor}
    if evidence.run.emulated:
        settings["control_delay_ms"] = median(_commit_lags_ms(evidence))
    return {key: round(value, 3) for key, value in settings.items()}


def _commit_lags_ms(evidence: Evidence) -> list[float]:
    return [plan.commit_ms - plan.commitment.request.arrival_ms for plan, *_ in evidence.plans.values()]


def _parts(estimate: Estimate) -> dict[str, float]:
    return {
        "queue": estimate.waiting_ms + estimate.activation_ms,
        "service": estimate.service_ms,
        "network": estimate.network_ms,
        "total": estimate.total_ms,
    }


def _split(segments_ms: SegmentTimes, packet: PacketRow, by_vnf: dict[str, VisitRow]) -> Estimate:
    """Walk back from the receiver, at each merge along the copy that came last."""
    waiting_ms = service_ms = 0.0
    vnf: str | None = None
    while sources := [
        (by_vnf[source].finish_ms + ms, source) for source, ms in segments_ms[vnf] if source is not None
    ]:
        vnf = max(sources)[1]
        waiting_ms += by_vnf[vnf].start_ms - by_vnf[vnf].arrive_ms
        service_ms += by_vnf[vnf].finish_ms - by_vnf[vnf].start_ms
    return Estimate((packet.delay_ms or 0.0) - waiting_ms - service_ms, waiting_ms, 0.0, service_ms)
