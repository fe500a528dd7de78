"""Profile the functions and the hops between them in place, just before a native run.

Only one packet is under way at a time, so a profile holds no waiting: that is left for the model to forecast.
"""

import time
from collections.abc import Iterator, Mapping
from itertools import cycle, pairwise
from statistics import fmean

from rqsafe.controller.rules import service_index
from rqsafe.orchestrator import Commitment, Dag, Estimate, Request, Segment
from rqsafe.orchestrator.model.resources import Instance
from rqsafe.scenarios import Scenario
from rqsafe.testbed.errors import PrerequisiteError, RunError
from rqsafe.testbed.profile import FunctionProfile, NativeProfile
from rqsafe.vnfs.control import FinishedJob, InstanceReport, ServeHop

from .calibration import TRIAL_DELAY_NS
from .control.parts import Parts
from .control.server import Presence
from .protocol.probe import PROBE, ForgetPath, PacketArrived, PathEnds, ProbeReport, SendProbes
from .protocol.wiring import probe_interface
from .timing.time_scale import Calibration

_WARM_UP = 10  # Packets on each chain that are left out.
_LEAST_PACKETS, _MOST_PACKETS, _SECONDS = 20, 1000, 5.0  # Between the two counts, the time decides.
# After each round: a share of its time, or a slow function would lose its real-time priority, and at least so
# long, since a request's packet too finds the switches asleep and the caches cold.
_REST_SHARE, _REST_S = 0.25, 0.005
_PATIENCE_S = 10.0


def take_profile(parts: Parts, scenario: Scenario, calibration: Calibration) -> NativeProfile | None:
    """None if no request sends probes, as in a live run."""
    first = {each.type.name: each for each in reversed([*scenario.infrastructure.instances.values()])}
    if not (leading := _leading_types(scenario, first)):
        return None
    wanted = leading.values()
    longest = [one for one in wanted if not any(other[: len(one)] == one != other for other in wanted)]
    chains = [_Chain(parts, scenario, [first[name] for name in types]) for types in longest]
    by_name = {chain.name: chain for chain in chains}

    def on_probe(name: str, report: ProbeReport | Presence) -> None:
        if isinstance(report, PacketArrived) and (chain := by_name.get(str(report.spi))):
            chain.delays_ns[report.seq] = report.delay_ns

    def on_instance(instance_id: str, report: InstanceReport) -> None:
        if report.failure:
            kind = scenario.infrastructure.instances[instance_id].type.name
            raise PrerequisiteError(
                f"the function of the type {kind!r} failed in its profile:\n{report.failure}"
            )
        for job in report.finished:
            by_name[job.request].jobs.setdefault(job.seq, {})[int(job.vnf)] = job

    with (
        parts.server.reports(PROBE).subscribed(on_probe),
        parts.vnfs.reports.subscribed(on_instance),
        parts.vnfs.set_up_idle({instance.id for chain in chains for instance in chain.instances}),
    ):
        for chain in chains:
            chain.install()
        until_s = time.monotonic() + _SECONDS
        for seq in range(_WARM_UP + _MOST_PACKETS):
            if seq >= _WARM_UP + _LEAST_PACKETS and time.monotonic() > until_s:
                break
            began_s = time.monotonic()
            for chain in chains:
                chain.send_one(seq)
            time.sleep(max(_REST_S, _REST_SHARE * (time.monotonic() - began_s)))
    for chain in chains:
        chain.remove()
    parts.steering.await_removals(_PATIENCE_S)
    functions = {
        types[-1]: function
        for chain in chains
        for types, function in chain.functions()
        if leading[types[-1]] == types
    }
    link_ns = max(0.0, calibration.link_ns)
    segments_ns = [each for chain in chains for each in chain.segments_ns(link_ns)]
    return NativeProfile(
        functions, max(0.0, fmean(segments_ns or [calibration.switch_ns])) / 1e6, link_ns / 1e6
    )


def _leading_types(scenario: Scenario, first: Mapping[str, Instance]) -> dict[str, tuple[str, ...]]:
    """Each type in use, behind those that a payload has passed before, since they may have changed it."""
    topology = scenario.infrastructure.topology
    leading: dict[str, tuple[str, ...]] = {}
    for request in scenario.requests():
        if request.classifier or not leading.keys() < {*leading, *request.vnfs.values()} <= first.keys():
            continue
        passed: dict[str | None, tuple[str, ...]] = {None: ()}
        for vnf in request.dag.order:
            # A merge passes on the payload of its first-listed predecessor.
            name, before = request.vnfs[vnf], passed[next(iter(request.dag.predecessors[vnf]), None)]
            if before and first[name].node not in topology.delays_from(first[before[-1]].node):
                before = ()  # The network is in pieces, so this function gets the probes as they are.
            passed[vnf] = (*before, name)
            leading.setdefault(name, passed[vnf])
    return leading


class _Chain:
    def __init__(self, parts: Parts, scenario: Scenario, instances: list[Instance]) -> None:
        self.instances, self._parts, self._seed = instances, parts, scenario.draw_seed
        self._spi = parts.steering.new_spi()
        self.name = str(self._spi)
        self.delays_ns: dict[int, int] = {}  # By packet.
        self.jobs: dict[int, dict[int, FinishedJob]] = {}  # By packet, and then by place in the chain.
        vnfs = {str(place): each.type.name for place, each in enumerate(instances)}
        nodes = [instances[0].node, *(each.node for each in instances), instances[-1].node]
        self._segments = tuple(
            Segment(*ends, scenario.infrastructure.topology.route(*at))
            for ends, at in zip(pairwise([None, *vnfs, None]), pairwise(nodes), strict=True)
        )
        self._plan = Commitment(
            Request(id=self.name, vnfs=vnfs, budget_ms=1.0),
            Dag(vnfs, pairwise(vnfs)),
            {vnf: each.id for vnf, each in zip(vnfs, instances, strict=True)},
            self._segments,
            Estimate(0.0, 0.0, 0.0, 0.0),
            (),
        )
        first, last = (probe_interface(parts.tunnels.ports.switches[node]) for node in (nodes[0], nodes[-1]))
        self._ends = PathEnds(self._spi, [(first, service_index(0))], [(last, service_index(len(vnfs)))])

    def install(self) -> None:
        for place, instance in enumerate(self.instances):
            indexes = [service_index(place)], [service_index(place + 1)]
            self._parts.vnfs.send(instance.id, ServeHop(self._spi, self.name, str(place), *indexes))
        rules = self._parts.tunnels.plan_rules(self._plan, self._spi, self._parts.vnfs.tags)
        self._parts.steering.install(self._spi, rules)

    def send_one(self, seq: int) -> None:
        """Wait until it has arrived, or a function has dropped it."""
        server = self._parts.server
        server.send(PROBE, SendProbes(self._ends, False, self._seed, "", 1, 1, "constant", 0, 0, seq))
        if not server.wait(
            lambda: seq in self.delays_ns or any(job.loss for job in self.jobs.get(seq, {}).values()),
            _PATIENCE_S,
        ):
            types = ", ".join(repr(each.type.name) for each in self.instances)
            raise RunError(f"a packet of the profile did not come through {types} in {_PATIENCE_S:g} s")

    def remove(self) -> None:
        for place, segment in enumerate(self._segments):
            sent = sum(
                place == 0 or (place - 1 in jobs and not jobs[place - 1].loss) for jobs in self.jobs.values()
            )
            self._parts.tunnel_use.add_own(segment.route, sent)
        self._parts.server.send(PROBE, ForgetPath(self._spi))
        self._parts.steering.remove(self._spi)

    def functions(self) -> Iterator[tuple[tuple[str, ...], FunctionProfile]]:
        """Each with the types up to it. The row of a packet that was dropped before repeats another's."""
        seqs = sorted(seq for seq in self.jobs if seq >= _WARM_UP)
        types = tuple(each.type.name for each in self.instances)
        for place in range(len(types)):
            if jobs := [self.jobs[seq][place] for seq in seqs if place in self.jobs[seq]]:
                others = cycle(jobs)
                rows = (self.jobs[seq].get(place) or next(others) for seq in seqs)
                service_ms = [(job.finish_ns - job.start_ns) / 1e6 for job in rows]
                cpu_ms = fmean(job.cpu_ns for job in jobs) / 1e6
                handling_ms = fmean(job.start_ns - job.arrive_ns for job in jobs) / 1e6
                yield types[: place + 1], FunctionProfile(service_ms, cpu_ms, handling_ms)

    def segments_ns(self, link_ns: float) -> Iterator[float]:
        """For each packet, the time that it spent neither in an instance nor on a link, for one segment."""
        links = sum(len(segment.route) - 1 for segment in self._segments)
        for seq, delay_ns in self.delays_ns.items():
            if seq >= _WARM_UP:
                inside_ns = sum(job.finish_ns - job.arrive_ns for job in self.jobs[seq].values())
                yield (delay_ns - inside_ns - links * (TRIAL_DELAY_NS + link_ns)) / len(self._segments)
