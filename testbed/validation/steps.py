"""How far single steps were from the model, each judged from the measured step before it."""

import heapq
from collections import defaultdict

from rqsafe.testbed.records.rows import VisitRow

from .evidence import Evidence

STEPS = {"hop": "hops", "start": "starts of service", "length": "lengths of service"}


def step_errors_ms(evidence: Evidence) -> dict[str, list[float]]:
    by_instance = defaultdict(list)
    for visit in evidence.visits:
        by_instance[visit.instance].append(visit)
    hops = [abs(excess_ms) for excess_ms in hop_excesses_ms(evidence)]
    starts, lengths = (
        [error for key, visits in by_instance.items() for error in errors_of(evidence, key, visits)]
        for errors_of in (_starts, _lengths)
    )
    return dict(zip(STEPS, (hops, starts, lengths), strict=True))


def hop_excesses_ms(evidence: Evidence) -> list[float]:
    errors = []
    for packet in evidence.packets.values():
        if packet.delay_ms is None or (by_vnf := evidence.visits_of(packet)) is None:
            continue
        for target, segments in evidence.segments_ms(packet).items():
            due_ms = max(
                ms + (packet.sent_ms if vnf is None else by_vnf[vnf].finish_ms) for vnf, ms in segments
            )
            arrive_ms = packet.sent_ms + packet.delay_ms if target is None else by_vnf[target].arrive_ms
            errors.append(arrive_ms - due_ms)
    return errors


def _starts(evidence: Evidence, key: str, visits: list[VisitRow]) -> list[float]:
    """A service is due when its job has arrived, a worker is free and the instance is activated."""
    free_ms = [0.0] * min(evidence.scenario.infrastructure.instances[key].type.workers, len(visits))
    errors = []
    for visit in sorted(visits, key=lambda visit: visit.start_ms):
        due_ms = max(evidence.servable_ms(visit), heapq.heapreplace(free_ms, visit.finish_ms))
        errors.append(abs(visit.start_ms - due_ms))
    return errors


def _lengths(evidence: Evidence, key: str, visits: list[VisitRow]) -> list[float]:
    times = evidence.scenario.service_times(key)
    errors = []
    for visit in visits:
        draws = times.packets(visit.request, visit.vnf) if visit.request else times.own_jobs()
        errors.append(abs(visit.finish_ms - visit.start_ms - times.draw_ms(draws, visit.seq)))
    return errors
