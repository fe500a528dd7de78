"""Check that packets went where their plans say, from visits, payloads, crossings and rule counters."""

import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from rqsafe.orchestrator.model.bandwidth import Hop
from rqsafe.testbed.records.rows import PacketRow
from rqsafe.vnfs.functions import Function, make_functions
from rqsafe.vnfs.packet import Message, encode_message

from .evidence import ROUNDING_MS, Evidence


def path_faults(evidence: Evidence) -> Iterator[str]:
    """One line for each packet that missed an instance, repeated one, or broke the DAG's order."""
    functions = make_functions()
    limited = {arc[:2] for arc in evidence.scenario.infrastructure.topology.limited_arcs}
    for request, seq in evidence.repeated_packets:
        yield f"packet {seq} of {request!r} ended twice"
    for packet in evidence.packets.values():
        fault = _visit_fault(evidence, packet) or _payload_fault(evidence, packet, functions)
        if fault := fault or _crossing_fault(evidence, packet, limited):
            yield f"packet {packet.seq} of {packet.request!r} {fault}"
    recorded = Counter(request for request, _ in evidence.packets)
    for request, (plan, *_) in evidence.plans.items() if evidence.run.complete else ():
        for seq in range(
            recorded[request] if request in evidence.halted else plan.commitment.request.packets
        ):
            if (request, seq) not in evidence.packets:
                yield f"packet {seq} of {request!r} is not on record"


def counter_faults(evidence: Evidence) -> Iterator[str]:
    """One line for each rule whose counter differs from the packets that were sent through it."""
    run = evidence.run
    counted = {(*row[:3], row.plan): row.packets for row in run.rules()}
    left: Counter[tuple[str, int, str | None]] = Counter(
        (packet.request, packet.plan, None) for packet in evidence.packets.values()
    )
    left.update((visit.request, evidence.plan_number(visit[:2]), visit.vnf) for visit in evidence.visits)
    lossy = {(each.request, each.plan) for each in evidence.packets.values() if each.delay_ms is None}
    plans = ((request, *each) for request, own in evidence.plans.items() for each in enumerate(own))
    least, most = Counter[Hop](), Counter[Hop]()  # Of the shared rules, by node and destination.
    for request, version, plan in plans:
        if not plan.commitment.request.packets:  # It moved with nothing left to send, and got no rules.
            continue
        for number, (source, _, route) in enumerate(plan.commitment.segments):
            sent = left[request, version, source]
            # A copy of a lost packet can leave its queue after the rules are gone.
            certain = 0 if (request, version) in lossy else sent
            for node in route:
                packets = counted.get((request, number, node, version))
                rule = f"the rule on {node!r} for segment {number} of {request!r}"
                if packets is not None:
                    if not certain <= packets <= sent:
                        yield f"{rule} counted {packets} packets, not {sent}"
                elif node != route[0] and "shared_rules" in run.summary:
                    least[node, route[-1]] += certain
                    most[node, route[-1]] += sent
                elif run.complete:
                    yield f"{rule} could not be read"
    shared = {(row.node, row.destination): row.packets for row in run.tunnels()}
    for hop in sorted(shared.keys() | most.keys()) if run.complete else ():
        rule = f"the shared rule on {hop[0]!r} towards {hop[1]!r}"
        if hop not in shared:
            yield f"{rule} could not be read"
        elif not least[hop] <= shared[hop] <= most[hop]:
            yield f"{rule} counted {shared[hop]} packets, not {most[hop]}"


def _visit_fault(evidence: Evidence, packet: PacketRow) -> str:
    if (plan := evidence.plan_of(packet[:2])) is None:
        return "belongs to no accepted request"
    dag, placement = plan.commitment.dag, plan.commitment.placement
    visits = evidence.visits_by_packet.get(packet[:2], [])
    by_vnf = {visit.vnf: visit for visit in visits}
    if len(by_vnf) < len(visits):
        return "was served twice by one VNF"
    for visit in visits:
        if placement.get(visit.vnf) != visit.instance:
            return f"was served by {visit.instance!r}, which its plan does not name for {visit.vnf!r}"
        for before in dag.predecessors[visit.vnf]:
            if before in by_vnf and by_vnf[before].finish_ms > visit.arrive_ms + ROUNDING_MS:
                return f"reached {visit.vnf!r} before it had left {before!r}"
    if packet.delay_ms is not None and evidence.run.complete:
        for vnf in dag.order:
            if vnf not in by_vnf:
                return f"arrived without having been served by {placement[vnf]!r}"
    return ""


def _crossing_fault(evidence: Evidence, packet: PacketRow, limited: set[Hop]) -> str:
    if not limited:
        return ""
    plan = evidence.plans[packet.request][packet.plan].commitment
    planned = {
        (number, *hop): plan.bytes_from(segment.source)
        for number, segment in enumerate(plan.segments)
        for hop in pairwise(segment.route)
        if hop in limited
    }
    for row in evidence.crossings.get(packet[:2], ()):
        link = f"the link from {row.source!r} to {row.target!r}"
        if (size := planned.pop((row.segment, row.source, row.target), None)) is None:
            return f"crossed {link} more often than its plan does"
        if row.packet_bytes != size and not plan.request.classifier:
            return f"crossed {link} with {row.packet_bytes} bytes, not {size}"
    if planned and packet.delay_ms is not None and evidence.run.complete:
        _, source, target = next(iter(planned))
        return f"arrived without having passed the queue from {source!r} to {target!r}"
    return ""


def _payload_fault(evidence: Evidence, packet: PacketRow, functions: dict[str, Function]) -> str:
    if packet.checksum is None:
        return ""
    plan = evidence.plans[packet.request][packet.plan]
    passed, vnf = [], plan.segments_ms[None][0][0]
    while vnf is not None:  # A merge passes on the payload of its first-listed predecessor.
        passed.append(
            evidence.scenario.infrastructure.instances[plan.commitment.placement[vnf]].type.function
        )
        vnf = plan.segments_ms[vnf][0][0]
    if not functions.keys() >= set(passed):  # A user's own code is never run to read a folder.
        return ""
    scenario = evidence.scenario
    message: Message | None = scenario.payloads.message(scenario.draw_seed, packet.request, packet.seq)
    for name in reversed(passed):
        message = message and functions[name](message)
    if message is None or zlib.crc32(encode_message(message)) != packet.checksum:
        return "arrived with another payload than its functions produce"
    return ""
