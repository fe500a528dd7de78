"""Every packet is accounted for, through drops, forks, outages, repairs, deletes and lifetimes."""

import random
from collections import Counter, defaultdict
from itertools import pairwise

import pytest
from link_inputs import random_network

from rqsafe.testbed.loop import RunLoop
from rqsafe.testbed.records.metrics import Metrics
from rqsafe.testbed.records.writer import NoRecords
from rqsafe.testbed.simulation import Simulator, service_paths
from rqsafe.testbed.simulation.world import NONE


def troubled(seed, background_load):
    rng, sections = random.Random(seed), random_network(seed, 9, requests=12, packets=40, forks=True)
    topology = sections["topology"]
    topology["background_load"] = background_load
    for link in topology["links"]:
        if "queue_limit" in link:
            link["queue_limit"] = rng.choice([0, 1, 3, 10**9])
    for request in sections["requests"]:
        request |= rng.choice(
            [{}, {"duration_ms": rng.uniform(1, 200)}, {"lifetime_ms": rng.uniform(1, 900)}]
        )
    subjects = [
        {"event": "link_down", "link": link["between"]} for link in rng.sample(topology["links"][::2], 3)
    ]
    subjects.append({"event": "node_down", "node": rng.choice(list(topology["nodes"]))})
    events = [each | {"at_ms": rng.uniform(20, 200), "duration_ms": rng.uniform(1, 80)} for each in subjects]
    return sections | {"events": events, "orchestrator": {"detection_ms": 3}}


@pytest.mark.parametrize("seed", range(12))
def test_the_records_balance(simulate, monkeypatch, seed):
    monkeypatch.setattr(service_paths, "_FIRST_SWEEP", 1)  # Later plans then use the records of earlier ones.
    run = simulate(**troubled(seed, background_load=0))
    packets, summary = {packet[:2]: packet for packet in run.packets()}, run.summary
    assert len(packets) == len(list(run.packets())) == summary["packets_sent"]
    for row in run.requests():
        assert all((row.request, seq) in packets for seq in range(row.packets_sent))
        assert row.packets_sent == 40 or row.reason
    losses = Counter(packet.loss for packet in packets.values() if packet.delay_ms is None)
    assert losses.total() == summary["packets_lost"] > 0
    assert summary["packets_lost"] == summary["packets_lost_at_links"] + summary["packets_lost_to_outages"]

    drops = Counter(row.subject for row in run.events() if row.event == "packet_dropped")
    assert losses["link_queue_full"] <= drops.total() == summary["link_drops"]
    by_link, by_packet = defaultdict(list), defaultdict(set)
    for row in run.crossings():
        by_link[row.source, row.target].append(row)
        by_packet[row[:2]].add(row[2:6])
    arcs = run.scenario.infrastructure.topology.arcs
    samples = list(run.link_telemetry())
    assert all(row.packets_waiting <= arcs[row[1:3]].queue_limit for row in samples)
    for last in {row[1:3]: row for row in samples if row.time_ms == samples[-1].time_ms}.values():
        rows = by_link[last[1:3]]
        assert last.packets_sent + last.packets_waiting == len(rows)
        assert last.packets_dropped == drops[f"{last.source} > {last.target}"]
        assert last.bytes_sent == sum(row.packet_bytes for row in rows[: last.packets_sent])
        assert all(later.start_ms == max(row.finish_ms, later.arrive_ms) for row, later in pairwise(rows))

    plans = {
        (each["request"], each.get("plan", 0)): each
        for each in (*run.traces(), *run.replans())
        if each["accepted"]
    }
    limited = {arc[:2] for arc in run.scenario.infrastructure.topology.limited_arcs}
    for key, packet in packets.items():
        planned = {
            (number, *ends, segment["bytes"])
            for number, segment in enumerate(plans[packet.request, packet.plan]["segments"])
            for ends in limited.intersection(pairwise(segment["route"]))
        }
        assert by_packet[key] <= planned if packet.loss else by_packet[key] == planned


def free_records(records, first):
    count = 0
    while first != NONE:
        first, count = records[first]["next"], count + 1
    return count


def test_lost_copies_leave_nothing_behind(scenario):
    moved = 0
    for seed in range(20, 28):
        loaded = scenario(**troubled(seed, background_load=1.2))
        backend, metrics = Simulator(loaded, report_visits=False), Metrics(loaded.infrastructure.node_cpu)
        loop = RunLoop(loaded, loaded.make_policy(), backend, NoRecords(), metrics)
        loop.run()
        world, clock = backend._memory.world, backend._clock
        for name in ("packet", "merge", "job"):
            assert free_records(getattr(world, f"{name}s"), clock[f"free_{name}"]) == clock[f"{name}s"] > 0
        assert clock["events"] == clock["crossings"] == world.paths["references"].max() == 0
        assert not loop.orchestrator.reserved_mbps().any()
        moved += metrics.figures()["repairs"]["moved"]
    assert moved > 5
