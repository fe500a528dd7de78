"""One queueing network in rqsafe, SimPy and Ciw: five M/M/2 stations in a row, each 70% busy."""

import random
from collections import defaultdict
from collections.abc import Generator
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any

import yaml

from rqsafe.scenarios import load_scenario
from rqsafe.testbed.runner import summarize_simulation

STATIONS, WORKERS, SERVICE_MS, ARRIVALS_A_MS = 5, 2, 1.4, 1.0
# By Jackson's theorem each station is an M/M/2 queue, whose mean stay is service / (1 - load ** 2).
EXACT_MS = STATIONS * SERVICE_MS / (1 - (ARRIVALS_A_MS * SERVICE_MS / WORKERS) ** 2)


def write_scenario(folder: Path, packets: int) -> Path:
    names = [f"s{number}" for number in range(STATIONS)]
    kind = {"service_ms": SERVICE_MS, "distribution": "exponential", "workers": WORKERS}
    flow = {"packets": packets, "rate_pps": 1000 * ARRIVALS_A_MS, "budget_ms": 1000}
    sections = {
        "topology": {"nodes": {"n": {"cpu": 99}}},
        "vnf_types": dict.fromkeys(names, kind),
        "instances": [{"id": name, "type": name, "node": "n"} for name in names],
        "requests": [{"id": "flow", "chain": " > ".join(names), **flow}],
    }
    (path := folder / f"{packets}.yaml").write_text(yaml.safe_dump(sections))
    return path


def in_rqsafe(scenario: Path) -> float:
    return float(summarize_simulation(load_scenario(scenario))["packet_delay_ms_mean"])


def in_simpy(packets: int) -> float:
    import simpy

    world, rng, delays_ms = simpy.Environment(), random.Random(1), []
    stations = [simpy.Resource(world, WORKERS) for _ in range(STATIONS)]

    def packet() -> Generator[Any, None, None]:
        sent_ms = world.now
        for station in stations:
            with station.request() as turn:
                yield turn
                yield world.timeout(rng.expovariate(1 / SERVICE_MS))
        delays_ms.append(world.now - sent_ms)

    def sender() -> Generator[Any, None, None]:
        for _ in range(packets):
            world.process(packet())
            yield world.timeout(rng.expovariate(ARRIVALS_A_MS))

    world.process(sender())
    world.run()
    return fmean(delays_ms)


def in_ciw(packets: int) -> float:
    import ciw

    steps = set(pairwise(range(STATIONS)))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(ARRIVALS_A_MS), *[None] * (STATIONS - 1)],
        service_distributions=[ciw.dists.Exponential(1 / SERVICE_MS) for _ in range(STATIONS)],
        routing=[[float((a, b) in steps) for b in range(STATIONS)] for a in range(STATIONS)],
        number_of_servers=[WORKERS] * STATIONS,
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(packets, method="Finish")
    stays_ms = defaultdict(list)
    for record in simulation.get_all_records():
        stays_ms[record.id_number].append(record.exit_date - record.arrival_date)
    return fmean(sum(stays) for stays in stays_ms.values() if len(stays) == STATIONS)
