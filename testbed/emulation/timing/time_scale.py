"""Choose how far to stretch time, from the calibration and the scenario's traffic."""

import math
from collections import Counter
from statistics import fmean

from rqsafe.scenarios import Scenario
from rqsafe.testbed.emulation.calibration import Calibration

# A route's noise should stay a quarter of what validation allows a step.
_NOISE_BUDGET_MS = 0.05
# Past this, a longer run meets more of the host's hiccups than the stretching saves.
_MAX_FOR_NOISE = 20
_FREE_WALL_S = 60.0  # Precision that costs no more than this is always taken.
_USABLE_CORE_SHARE = 0.5
_HEADROOM = 2  # At the usable share, frames already queue for a core, and the verdict is close.
_SLOT_MS = 500.0


def choose_time_scale(scenario: Scenario, calibration: Calibration, cores: int) -> float:
    duration_ms, steps_per_ms = _traffic(scenario)
    for_noise = max(calibration.noise_ns / 1e6 / _NOISE_BUDGET_MS, _FREE_WALL_S * 1000 / duration_ms)
    # One process carries every link, so more than two cores help little.
    capacity_per_ms = (
        _USABLE_CORE_SHARE * min(cores, 2) * 1e6 / max(calibration.link_ns, calibration.switch_ns)
    )
    needed = steps_per_ms / capacity_per_ms
    wanted = min(max(for_noise, _HEADROOM * needed), _MAX_FOR_NOISE)
    return float(math.ceil(max(1, wanted, needed)))


def _traffic(scenario: Scenario) -> tuple[float, float]:
    """The run's length, and the switch crossings and jobs in each ms of its busiest stretch, roughly."""
    topology, instances = scenario.infrastructure.topology, scenario.infrastructure.instances.values()
    nodes = topology.components()[0]
    nodes = nodes[:: max(1, len(nodes) // 8)]
    # Plans favour near instances, so a segment is about half as long as a route between any two nodes.
    switches = 1 + fmean(len(topology.route(a, b)) - 1 for a in nodes for b in nodes) / 2
    slots: Counter[int] = Counter()
    queued_ms = max(
        (
            each.type.cold_start_ms + each.type.service_ms * (1 + each.backlog / each.type.workers)
            for each in instances
        ),
        default=0.0,
    )
    way_ms = queued_ms + 2 * max(topology.delays_from(nodes[0]).values())
    end_ms = 1.0
    for request in (each.cut_short() for each in scenario.requests()):
        sending_ms = (request.packets - 1) * 1000 / request.rate_pps
        end_ms = max(end_ms, request.arrival_ms + sending_ms + way_ms)
        first, count = int(request.arrival_ms / _SLOT_MS), int(sending_ms / _SLOT_MS) + 1
        for slot in range(first, first + min(count, 1000)):
            slots[slot] += round(request.packets * (len(request.edges) + 2) * switches / count)
    background_per_ms = sum(instance.background_pps for instance in instances) / 1000
    background_per_ms += (
        sum(max(pps for *_, pps in each) for each in scenario.timeline.surges.values()) / 1000
    )
    return end_ms, max(slots.values(), default=0) / _SLOT_MS + background_per_ms
