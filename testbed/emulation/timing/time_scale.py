"""Choose how far to stretch time, from the calibration and the scenario's traffic."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise
from statistics import fmean
from typing import NamedTuple

from rqsafe.orchestrator import Commitment
from rqsafe.orchestrator.model.bandwidth import transmission_ms
from rqsafe.orchestrator.model.request import sending_ms
from rqsafe.scenarios import Scenario
from rqsafe.testbed.records.metrics import quantile

from .link_rates import largest_time_scale

# A route's noise should stay a quarter of what validation allows a step.
_NOISE_BUDGET_MS = 0.05
_FIRST_PACKETS = 0.05  # From this share of all packets on, the paths' first ones set the p95 of the errors.
_LAG_BUDGET_MS = 1.0  # From an arrival to its commit, at the 95th percentile.
_BUSY_SLOWDOWN = 2  # Traffic has priority, so deciding and installing take longer than on an idle network.
_BIAS_SHARE = 0.01  # Of a packet's delay. It is what validation allows the median packet.
_MOST_ARRIVALS = 10_000  # These stand for all.
_USUAL_SCALE = 20
_FREE_WALL_S = (
    120.0  # A run that stays shorter than this is stretched to the usual scale, whatever the noise.
)
_PATIENT_WALL_S = 240.0  # A run goes past the usual scale for precision only while it stays this short.
_MAX_SCALE = 1000
_USEFUL_CORES = 2  # One process carries every link, so more help little.
_USABLE_CORE_SHARE = 0.5
_HEADROOM = 2  # At the usable share, frames already queue for a core, and validation barely passes.
_SLOT_MS = 500.0  # The busiest stretch of a run is the busiest slot of this length.
_MAX_SLOTS = 1000  # Of one request, so that a very long one is quick to count.
_STEPS_A_FRAME = 10  # A link should take as long to send a frame as so many switches take to forward it.
_SAMPLED_NODES = 8  # About so many stand for all when routes are averaged.


class Calibration(NamedTuple):
    """What the testbed itself adds to a frame's delay, in nanoseconds of wall time."""

    switch_ns: float  # From a port, through one switch, to a port.
    link_ns: float  # What one more link and switch add beyond the link's own delay.
    noise_ns: float  # The 95th percentile of what these two leave unexplained on a route, early or late.
    first_noise_ns: float = 0.0  # The same for the first packet of a path, at the 90th percentile.
    probe_ns: float = 0.0  # To order, send, receive and report one probe.
    decision_ns: float = 0.0
    install_ns: float = 0.0  # Of a plan's rules.


def choose_time_scale(
    scenario: Scenario, calibration: Calibration, cores: int, plans: Sequence[Commitment] = ()
) -> float:
    """The least that hides the noise, keeps commits near their arrivals, and leaves the cores headroom.

    `plans` are some of those that the run is likely to have.
    """
    duration_ms, steps_per_ms = _traffic(scenario)
    requests = list(islice(scenario.requests(), _MOST_ARRIVALS))
    has_many_firsts = len(requests) > _FIRST_PACKETS * sum(request.packets for request in requests)
    noise_ns = max(calibration.noise_ns, calibration.first_noise_ns * has_many_firsts)
    for_noise = noise_ns / 1e6 / _NOISE_BUDGET_MS
    control_ms = _BUSY_SLOWDOWN * (calibration.decision_ns + calibration.install_ns) / 1e6
    for_lag = _scale_for_lag([request.arrival_ms for request in requests], control_ms)
    step_ns = max(calibration.link_ns, calibration.switch_ns)
    capacity_per_ms = _USABLE_CORE_SHARE * min(cores, _USEFUL_CORES) * 1e6 / step_ns
    needed = steps_per_ms / capacity_per_ms
    for_rates = _STEPS_A_FRAME * step_ns / 1e6 / _shortest_sending_ms(scenario)
    usual = min(max(_FREE_WALL_S * 1000 / duration_ms, for_rates, _HEADROOM * needed), _USUAL_SCALE)
    patient = min(
        max(_PATIENT_WALL_S * 1000 / max(duration_ms, _longest_ms(scenario)), _USUAL_SCALE), _MAX_SCALE
    )
    wanted = max(
        usual,
        min(max(for_noise, for_lag, _scale_for_bias(plans, calibration), _HEADROOM * needed), patient),
        needed,
    )
    return float(max(1, int(min(math.ceil(wanted), largest_time_scale(scenario)))))


def _scale_for_bias(plans: Sequence[Commitment], calibration: Calibration) -> float:
    """Each hop stays a little late, as its processes wake with cold caches. That shows in a short delay.

    The time of a whole probe, from its order to its report, is about twice that lateness.
    """
    hops = sum(plan.request.packets * (len(plan.placement) + 1) for plan in plans)
    delays_ms = sum(plan.request.packets * plan.estimate.total_ms for plan in plans)
    return hops * calibration.probe_ns / 1e6 / (_BIAS_SHARE * delays_ms) if delays_ms else 0.0


def _scale_for_lag(arrivals_ms: Sequence[float], control_ms: float) -> int:
    """Requests are decided and installed one at a time, each in `control_ms` of wall time."""

    def is_enough(scale: int) -> bool:
        free_ms, lags_ms = 0.0, []
        for arrival_ms in arrivals_ms:
            free_ms = max(free_ms, arrival_ms) + control_ms / scale
            lags_ms.append(free_ms - arrival_ms)
        return (quantile(lags_ms, 0.95) or 0.0) <= _LAG_BUDGET_MS

    return bisect_left(range(_MAX_SCALE), True, lo=1, key=is_enough)


def _longest_ms(scenario: Scenario) -> float:
    """How long the requests' own queues, or ordinary traffic, could keep a run going."""
    if not scenario.request_count:  # It is live.
        return math.inf
    workers, jobs = Counter[str](), Counter[str]()
    for instance in scenario.infrastructure.instances.values():
        workers[instance.type.name] += instance.type.workers
    longest_ms = 0.0
    for request in (each.cut_short() for each in scenario.requests()):
        longest_ms = max(longest_ms, request.end_ms if request.classifier else 0.0)
        for name in request.vnfs.values():
            jobs[name] += request.packets
    types = scenario.vnf_types
    return max(
        [longest_ms, *(jobs[name] * types[name].service_ms / count for name, count in workers.items())]
    )


def _shortest_sending_ms(scenario: Scenario) -> float:
    """Of a packet of the mean size, on the fastest link that has a bandwidth."""
    if not (arcs := scenario.infrastructure.topology.limited_arcs):
        return math.inf
    sizes = [request.packet_bytes for request in scenario.requests()]
    size = fmean(sizes or scenario.infrastructure.cross_traffic.packet_bytes)
    return transmission_ms(size, max(arc.bandwidth_mbps for arc in arcs))


def _traffic(scenario: Scenario) -> tuple[float, float]:
    """The run's length, and the switch crossings and jobs in each ms of its busiest stretch, roughly.

    Passing the queue of a link with a bandwidth counts as one more crossing.
    """
    topology, instances = scenario.infrastructure.topology, scenario.infrastructure.instances.values()
    nodes = topology.components()[0]
    nodes = nodes[:: max(1, len(nodes) // _SAMPLED_NODES)]
    # Plans favour near instances, so a segment is about half as long as a route between any two nodes.
    routes = [topology.route(a, b) for a in nodes for b in nodes if topology.delay_ms(a, b) < math.inf]
    limited = {arc[:2] for arc in topology.limited_arcs}
    switches = 1 + fmean(len(route) - 1 + len(limited.intersection(pairwise(route))) for route in routes) / 2
    slots: Counter[int] = Counter()
    queued_ms = max(
        (
            each.type.cold_start_ms + each.type.service_ms * (1 + each.backlog / each.type.workers)
            for each in instances
        ),
        default=0.0,
    )
    transit_ms = queued_ms + 2 * max(topology.delays_from(nodes[0]).values())
    end_ms = 1.0
    for request in (each.cut_short() for each in scenario.requests()):
        span_ms = sending_ms(request, request.packets)
        end_ms = max(end_ms, request.arrival_ms + span_ms + transit_ms)
        first, count = int(request.arrival_ms / _SLOT_MS), int(span_ms / _SLOT_MS) + 1
        segments = len(request.edges) + 2  # With one from the sender and one to the receiver.
        for slot in range(first, first + min(count, _MAX_SLOTS)):
            slots[slot] += round(request.packets * segments * switches / count)
    background_per_ms = sum(instance.background_pps for instance in instances) / 1000
    background_per_ms += (
        sum(max(pps for *_, pps in each) for each in scenario.timeline.surges.values()) / 1000
    )
    cross = scenario.infrastructure.cross_traffic
    for route, rate_pps in zip(cross.routes, cross.rates_pps, strict=True):
        background_per_ms += rate_pps / 1000 * len(limited.intersection(pairwise(route)))
    return end_ms, max(slots.values(), default=0) / _SLOT_MS + background_per_ms
