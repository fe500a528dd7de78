"""Replay a run's plans, send times and service draws in the simulator."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean

from ...vnfs.draws import send_times_ms
from ..rows import PacketRow, VisitRow
from ..simulation import Simulator
from ..simulation.station import JobKey
from .evidence import Deployed, Evidence, PacketKey


def packet_errors(evidence: Evidence) -> list[float]:
    """Of each packet's delay, with every instance held to the order in which it really served."""
    replayed = _replay(evidence, _served_orders(evidence))
    return [
        _error(packet.delay_ms, replayed[key])
        for key, packet in evidence.packets.items()
        if packet.delay_ms is not None and key in replayed
    ]


def request_errors(evidence: Evidence) -> list[float]:
    """Of each request's mean delay, in a free replay."""
    measured, replayed = defaultdict(list), defaultdict(list)
    for key, delay_ms in _replay(evidence, None).items():
        if key in evidence.packets:
            replayed[key[0]].append(delay_ms)
    for packet in evidence.packets.values():
        if packet.delay_ms is not None:
            measured[packet.request].append(packet.delay_ms)
    return [_error(fmean(measured[key]), fmean(replayed[key])) for key in measured if key in replayed]


def _error(measured_ms: float, replayed_ms: float) -> float:
    # The records keep six decimals, so less than that is no difference.
    return max(0.0, abs(measured_ms - replayed_ms) - 2e-6) / max(replayed_ms, 1e-6)


def _replay(evidence: Evidence, orders: dict[str, list[JobKey]] | None) -> dict[PacketKey, float]:
    scenario = evidence.scenario
    end_ms = max((visit.finish_ms for visit in evidence.visits), default=0.0)
    simulator = Simulator(
        scenario.infrastructure,
        scenario.draw_seed,
        scenario.settings.cpu_window_ms,
        orders,
        report_visits=False,
    )
    for plan in evidence.plans.values():
        simulator.schedule(plan.commitment, plan.commit_ms, _sends(evidence, plan, end_ms))
    return {
        report[:2]: report.delay_ms
        for report in simulator.drain(background_until_ms=end_ms)
        if isinstance(report, PacketRow) and report.delay_ms is not None
    }


def _sends(evidence: Evidence, plan: Deployed, end_ms: float) -> Iterator[tuple[int, float]]:
    """As recorded. A packet that a kill left without a row was sent as planned."""
    request = plan.commitment.request
    planned_ms = send_times_ms(
        evidence.scenario.draw_seed,
        request.id,
        plan.commit_ms,
        request.packets,
        request.rate_pps,
        request.spacing,
    )
    for seq, sent_ms in enumerate(planned_ms):
        if packet := evidence.packets.get((request.id, seq)):
            yield seq, packet.sent_ms
        elif sent_ms <= end_ms:
            yield seq, sent_ms
        else:
            return


def _served_orders(evidence: Evidence) -> dict[str, list[JobKey]]:
    """Leave out any visit that the replay could never reach, since all behind it would wait for ever."""
    reachable: list[VisitRow] = [visit for visit in evidence.visits if not visit.request]
    for (request, _), visits in evidence.ways.items():
        if plan := evidence.plans.get(request):
            dag, placement = plan.commitment.dag, plan.commitment.placement
            seen = {visit.vnf: visit for visit in visits if placement.get(visit.vnf) == visit.instance}
            for vnf in dag.order:
                if not all(before in seen for before in dag.predecessors[vnf]):
                    seen.pop(vnf, None)
            reachable += seen.values()
    orders = defaultdict(list)
    for visit in sorted(reachable, key=lambda visit: (visit.start_ms, visit.arrive_ms, visit.seq)):
        orders[visit.instance].append(visit[:3])
    return orders
