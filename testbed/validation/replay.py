"""Replay a run's plans, send times and service draws in the simulator."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, takewhile
from statistics import fmean

import numpy as np

from rqsafe.orchestrator.model.bandwidth import Hop
from rqsafe.scenarios import Scenario
from rqsafe.testbed.records.rows import Block, CrossingRow, PacketColumns, PacketRow, VisitRow
from rqsafe.testbed.simulation import Simulator
from rqsafe.testbed.simulation.simulator import JobKey, Orders
from rqsafe.vnfs.draws import send_times_ms

from .evidence import RESOLUTION_MS, ROUNDING_MS, Deployed, Evidence, PacketKey

_QUANTILES = (np.arange(1000) + 0.5) / 1000


@dataclass
class Replayed:
    packets: dict[PacketKey, PacketRow] = field(default_factory=dict)
    # The waits of the requests' packets, and the drops of all. Only a free replay counts the drops.
    waits_ms: dict[Hop, list[float]] = field(default_factory=lambda: defaultdict(list))
    link_drops: Counter[Hop] = field(default_factory=Counter)
    keeps_visits: bool = False
    visits: list[VisitRow] = field(default_factory=list)

    def take(self, report: object) -> None:
        if isinstance(report, PacketRow):
            self.packets[report[:2]] = report
        elif isinstance(report, Block) and report.kind is CrossingRow:
            for row in map(CrossingRow._make, report.values.tolist()):
                hop = report.labels[int(row.source)], report.labels[int(row.target)]
                self.waits_ms[hop].append(row.start_ms - row.arrive_ms)
        elif isinstance(report, Block) and report.kind is VisitRow and self.keeps_visits:
            names = report.labels
            self.visits += [
                VisitRow(names[int(request)], int(seq), names[int(vnf)], names[int(instance)], *times_ms)
                for request, seq, vnf, instance, *times_ms in report.values.tolist()
            ]


def ordered_replay(evidence: Evidence, *, with_visits: bool = False) -> Replayed:
    """With every instance and link held to the order in which it really served."""
    sent: Orders = {
        hop: [(row.request, row.seq, str(row.segment)) for row in rows]
        for hop, rows in evidence.link_orders.items()
    }
    return _replay(evidence, evidence.scenario, {**_served_orders(evidence), **sent}, with_visits)


def packet_errors(evidence: Evidence, ordered: Replayed) -> list[float]:
    """Of each packet's delay."""
    replayed = ordered.packets
    return [
        _error(packet.delay_ms, replayed_ms)
        for key, packet in evidence.packets.items()
        if packet.delay_ms is not None
        and key in replayed
        and (replayed_ms := replayed[key].delay_ms) is not None
    ]


def free_replay(evidence: Evidence, *, with_visits: bool = False, model: Scenario | None = None) -> Replayed:
    """With every instance serving in the order of arrival, as the simulator finds it.

    `model` takes the place of the run's scenario.
    """
    return _replay(evidence, model or evidence.scenario, None, with_visits)


def outage_mismatches(evidence: Evidence, free: Replayed) -> int:
    """The packets that an outage took in the run or in the free replay, but not in both."""
    pairs = (
        {packet.loss, free.packets[key].loss}
        for key, packet in evidence.packets.items()
        if key in free.packets
    )
    # Which packets a full link drops is left to chance, and those never meet the outage.
    return sum(len(pair) == 2 and "outage" in pair and "link_queue_full" not in pair for pair in pairs)


def request_errors(evidence: Evidence, replay: Replayed) -> dict[str, float]:
    """Of each request's mean delay."""
    measured, replayed = defaultdict(list), defaultdict(list)
    for key, packet in replay.packets.items():
        if key in evidence.packets and packet.delay_ms is not None:
            replayed[key[0]].append(packet.delay_ms)
    for packet in evidence.packets.values():
        if packet.delay_ms is not None:
            measured[packet.request].append(packet.delay_ms)
    return {key: _error(fmean(measured[key]), fmean(replayed[key])) for key in measured if key in replayed}


def delay_distance(evidence: Evidence, free: Replayed) -> float | None:
    """The mean difference between the quantiles of the run's and the replay's delays, over the mean."""
    measured, replayed = (
        [packet.delay_ms for key, packet in packets.items() if packet.delay_ms and key in evidence.packets]
        for packets in (evidence.packets, free.packets)
    )
    if not (measured and replayed):
        return None
    differences_ms = np.quantile(measured, _QUANTILES) - np.quantile(replayed, _QUANTILES)
    return float(np.abs(differences_ms).mean() / fmean(replayed))


def _error(measured_ms: float, replayed_ms: float) -> float:
    return max(0.0, abs(measured_ms - replayed_ms) - ROUNDING_MS) / max(replayed_ms, RESOLUTION_MS)


def _replay(evidence: Evidence, model: Scenario, orders: Orders | None, with_visits: bool) -> Replayed:
    end_ms, replayed = evidence.end_ms, Replayed(keeps_visits=with_visits)
    watched = evidence.scenario.infrastructure.topology.limited_arcs
    simulator = Simulator(
        model, orders, report_visits=bool(watched) or with_visits, segment_ms=evidence.segment_ms
    )
    for key, time_ms in evidence.delayed_restarts():
        simulator.replay_stop(key, time_ms)
    for time_ms, _, key, _ in evidence.starts:
        simulator.start_instances([key], time_ms)
    for time_ms, event, key, _ in evidence.diversions if orders is None else ():
        simulator.divert_background(key, event == "background_diverted", time_ms)
    for request, plans in evidence.plans.items():
        sends = defaultdict(list)
        for seq, sent_ms in _sends(evidence, plans[0], end_ms):
            sends[evidence.plan_number((request, seq))].append((seq, sent_ms))
        closings_ms = [*(plan.commit_ms for plan in plans[1:]), evidence.halted.get(request, 0.0)]
        for number, (plan, closed_ms) in enumerate(zip(plans, closings_ms, strict=True)):
            # Rules matter to the other copies of a lost packet. Fixed orders already say how far those got.
            last_ms = max([closed_ms, *(sent_ms for _, sent_ms in sends[number])])
            simulator.replay(
                plan.commitment, plan.commit_ms, sends[number], last_ms if orders is None else None
            )
    if watched and orders is None:
        while (report := simulator.next_report(evidence.counted_ms)) is not None:
            for each in report.rows() if isinstance(report, PacketColumns) else [report]:
                replayed.take(each)
        for arc, reading in zip(watched, np.asarray(simulator.readings().links), strict=True):
            replayed.link_drops[arc[:2]] = int(reading["dropped"])
    for report in simulator.drain(background_until_ms=end_ms):
        replayed.take(report)
    return replayed


def _sends(evidence: Evidence, plan: Deployed, end_ms: float) -> Iterator[tuple[int, float]]:
    """As recorded. A packet that a kill left without a row was sent as planned."""
    request = plan.commitment.request
    if request.classifier:
        rows = takewhile(bool, (evidence.packets.get((request.id, seq)) for seq in count()))
        yield from ((packet.seq, packet.sent_ms) for packet in rows if packet)
        return
    planned_ms = send_times_ms(
        evidence.scenario.draw_seed,
        request.id,
        plan.commit_ms,
        request.packets,
        request.rate_pps,
        request.spacing,
        request.burst_packets,
        request.burst_factor,
    )
    for seq, sent_ms in enumerate(planned_ms):
        if packet := evidence.packets.get((request.id, seq)):
            # The records' rounding would undo exact ties, which decide the order in a queue.
            yield seq, sent_ms if abs(packet.sent_ms - sent_ms) <= RESOLUTION_MS else packet.sent_ms
        elif sent_ms <= end_ms and request.id not in evidence.halted:
            yield seq, sent_ms
        else:
            return


def _served_orders(evidence: Evidence) -> Orders:
    """Leave out any visit that the replay could never reach, since all behind it would wait for ever."""
    reachable: list[VisitRow] = [visit for visit in evidence.visits if not visit.request]
    for key, visits in evidence.visits_by_packet.items():
        if plan := evidence.plan_of(key):
            dag, placement = plan.commitment.dag, plan.commitment.placement
            seen = {visit.vnf: visit for visit in visits if placement.get(visit.vnf) == visit.instance}
            for vnf in dag.order:
                if not all(before in seen for before in dag.predecessors[vnf]):
                    seen.pop(vnf, None)
            reachable += seen.values()
    orders: dict[str | Hop, list[JobKey]] = defaultdict(list)
    for visit in sorted(reachable, key=lambda visit: (visit.start_ms, visit.arrive_ms, visit.seq)):
        orders[visit.instance].append(visit[:3])
    return orders
