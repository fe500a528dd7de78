"""One link that takes 1 ms for a mean packet, as an M/D/1 and an M/M/1/K queue: measured, and in theory."""

import math
import random
from itertools import pairwise

from helpers import chain, constant, instance
from link_inputs import thin_line

from rqsafe.testbed.loop import RunLoop
from rqsafe.testbed.records.metrics import Metrics
from rqsafe.testbed.records.writer import NoRecords
from rqsafe.testbed.simulation import Simulator

_MEAN_BYTES, _MBPS = 100_000, 800  # Large packets, so that whole bytes do not matter.
_AFTER_MS = 1 + 0.001  # The link's delay and the VNF's service.


def md1_wait_ms(load):
    return load / (2 * (1 - load))


def mm1k_loss_and_stay_ms(load, room):
    """`room` counts the packet that is being sent."""
    weights = [load**held for held in range(room + 1)]
    loss = weights[-1] / sum(weights)
    mean_held = sum(held * weight for held, weight in enumerate(weights)) / sum(weights)
    return loss, mean_held / (load * (1 - loss))


def measure_md1(scenario, seed, load, packets):
    loss, stay_ms = _measure(scenario, seed, [_MEAN_BYTES], load, 10**9, packets)
    assert loss == 0
    return stay_ms - 1


def measure_mm1k(scenario, seed, load, room, packets, classes):
    """A request has one size. Each of many gets the mean of one equally likely slice of the exponential."""
    tails = [
        (1 - math.log(share)) * share if share else 0 for share in (n / classes for n in range(classes + 1))
    ]
    sizes = [round(_MEAN_BYTES * classes * (high - low)) for low, high in pairwise(tails)]
    return _measure(scenario, seed, sizes, load, room - 1, packets)


def _measure(scenario, seed, sizes, load, queue_limit, packets):
    rng, rate_pps, end_ms = random.Random(seed), 1000 * load / len(sizes), packets / load
    starts_ms = [rng.expovariate(rate_pps / 1000) for _ in sizes]
    flow = {"ingress": "a", "egress": "b", "packets": 2 * packets, "rate_pps": rate_pps, "spacing": "poisson"}
    requests = [
        chain(
            f"r{n}", "filter", arrival_ms=start_ms, duration_ms=end_ms - start_ms, packet_bytes=size, **flow
        )
        for n, (start_ms, size) in enumerate(sorted(zip(starts_ms, sizes, strict=True)))
    ]
    # The ledger admits no overload, so the orchestrator is shown a wider link than the packets find.
    real, shown = (
        scenario(
            seed=seed,
            topology=thin_line("ab", bandwidth_mbps=mbps, queue_limit=queue_limit),
            vnf_types={"filter": constant(0.001, workers=9)},
            instances=[instance("filter-b")],
            requests=requests,
            orchestrator={"policy": "latency-aware"},
            telemetry_ms=1e9,
        )
        for mbps in (_MBPS, 100 * _MBPS)
    )
    metrics = Metrics(shown.infrastructure.node_cpu)
    RunLoop(shown, shown.make_policy(), Simulator(real, report_visits=False), NoRecords(), metrics).run()
    figures = metrics.figures()
    assert figures["accepted"] == len(sizes)
    return figures["packets_lost_at_links"] / figures["packets_sent"], figures[
        "packet_delay_ms_mean"
    ] - _AFTER_MS
