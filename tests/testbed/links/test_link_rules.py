"""Worked answers for the simulator's link queues. A packet of 1,000 bytes takes 1 ms at 8 Mbit/s."""

import pytest
from helpers import EXAMPLES, chain, constant, delays_ms, instance
from link_inputs import last_counters, thin_line

from rqsafe.scenarios import load_scenario
from rqsafe.scenarios.spec.schema import EventSpec
from rqsafe.testbed.errors import PrerequisiteError
from rqsafe.testbed.loop import RunLoop
from rqsafe.testbed.records.frames import frames
from rqsafe.testbed.records.metrics import Metrics
from rqsafe.testbed.records.rows import CrossingRow, LinkTelemetryRow, PacketRow
from rqsafe.testbed.records.writer import NoRecords
from rqsafe.testbed.runner import summarize_simulation
from rqsafe.testbed.simulation import Simulator, simulator

FULL = "link_queue_full"


def burst(count, nodes="ab", *, at_ms=0, **limits):
    """So many requests send one packet each at one instant, to a filter of 0.5 ms at the far end."""
    flow = {"ingress": nodes[0], "arrival_ms": at_ms, "rate_pps": 1, "budget_ms": 1e9}
    return {
        "topology": thin_line(nodes, **{"bandwidth_mbps": 8} | limits),
        "vnf_types": {"filter": constant(0.5)},
        "instances": [instance(f"filter-{nodes[-1]}")],
        "requests": [chain(f"r{number}", "filter", **flow) for number in range(count)],
    }


def fates_of(reports):
    return [
        packet.loss or packet.delay_ms for packet in sorted(r for r in reports if isinstance(r, PacketRow))
    ]


def fates(run):
    return fates_of(run.packets())


def loop_of(scenario):
    backend, metrics = Simulator(scenario, report_visits=False), Metrics(scenario.infrastructure.node_cpu)
    return RunLoop(scenario, scenario.make_policy(), backend, NoRecords(), metrics), backend, metrics


@pytest.mark.parametrize(
    ("queue_limit", "expected"),
    [(0, [2.5, FULL, FULL, FULL]), (2, [2.5, 3.5, 4.5, FULL]), (10**9, [2.5, 3.5, 4.5, 5.5])],
)
def test_the_limit_counts_those_behind_the_packet_that_is_being_sent(simulate, queue_limit, expected):
    run = simulate(**burst(4, queue_limit=queue_limit))
    lost = [f"r{number}" for number, fate in enumerate(expected) if fate == FULL]
    assert fates(run) == expected
    assert list(run.events()) == [(0, "packet_dropped", "a > b", request) for request in lost]
    assert run.summary["packets_lost_at_links"] == run.summary["link_drops"] == len(lost)
    assert run.summary["jobs_dropped"] == 0


@pytest.mark.parametrize("at_ms", [0, 0.1, 86_400_000.7])
def test_a_packet_takes_the_place_that_another_leaves_at_that_instant(simulate, at_ms):
    sections = burst(1, "abcd", at_ms=at_ms, bandwidth_mbps=5.6, delay_ms=0.3, queue_limit=0)
    sections["requests"][0] |= {"packets": 500, "rate_pps": 700, "spacing": "constant"}
    run = simulate(**sections, telemetry_ms=1e6)
    assert fates(run) == pytest.approx([3 * (1 / 0.7 + 0.3) + 0.5] * 500, abs=1e-6)


def test_packets_queue_at_the_latest_time_that_a_scenario_may_have(simulate):
    run = simulate(**burst(3, at_ms=1e12, bandwidth_mbps=1000, queue_limit=1))
    assert fates(run)[2] == FULL


@pytest.mark.parametrize(("mbps", "size"), [(1e-6, 1000), (1e9, 1), (1e6, 10**9)])
def test_extreme_bandwidths_and_sizes(simulate, mbps, size):
    sections = burst(1, bandwidth_mbps=mbps)
    sections["requests"][0] |= {"packet_bytes": size, "rate_pps": 1e-4}
    assert delays_ms(simulate(**sections)) == [pytest.approx(size * 8e-3 / mbps + 1.5, abs=1e-6)]


def test_the_readings_follow_the_queue(scenario):
    loaded = scenario(**burst(5, queue_limit=3), orchestrator={"cpu_window_ms": 2})
    loop, backend, _ = loop_of(loaded)
    for request in loaded.requests():
        loop.admit(request)
    for time_ms, expected in {
        0.5: (3.5, 0.25, 3, 1, 1000, 1),
        2: (2, 1, 1, 3, 3000, 1),
        5.5: (0, 0.25, 0, 4, 4000, 1),
        9: (0, 0, 0, 4, 4000, 1),
    }.items():
        loop.advance(time_ms)
        assert backend.readings().links.tolist() == [expected, (0,) * 6]


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(
    "subject", [{"event": "link_down", "link": ["b", "c"]}, {"event": "node_down", "node": "c"}]
)
def test_an_outage_takes_what_comes_to_the_queue_and_not_what_is_in_it(scenario, subject, is_live):
    """The packets come to the link from b to c at 2, 3, 4, 5 and 6 ms. It takes 4 ms to send one."""
    event, sections = {"at_ms": 3.5, "duration_ms": 2, **subject}, burst(5, "abcd")
    sections["topology"]["links"][1]["bandwidth_mbps"] = 2
    del sections["topology"]["links"][2]["bandwidth_mbps"]
    loaded = scenario(**sections, events=[] if is_live else [event])
    loop, backend, _ = loop_of(loaded)
    for request in loaded.requests():
        loop.admit(request)
    loop.advance(0.25)
    if is_live:
        loop.follow(loaded.with_event(EventSpec(**event)).timeline)
    assert fates_of(backend.drain()) == [8.5, 12.5, "outage", "outage", 16.5]
    assert backend.readings().links[2].tolist()[-3:] == (3, 3000, 0)


def test_a_link_that_returns_early_saves_the_packets_that_wait_before_it(scenario):
    link = {"link": ["b", "c"]}
    loaded = scenario(**burst(4, "abc"), events=[{"at_ms": 0.5, "event": "link_down", **link}])
    loop, backend, _ = loop_of(loaded)
    for request in loaded.requests():
        loop.admit(request)
    loop.advance(1.25)
    loop.follow(loaded.with_event(EventSpec(at_ms=3.5, event="link_up", **link)).timeline)
    assert fates_of(backend.drain()) == ["outage", "outage", 6.5, 7.5]


def test_a_packet_whose_two_copies_are_dropped_is_lost_once(simulate):
    sections = burst(2, queue_limit=0)
    sections["requests"][1] |= {"vnfs": dict.fromkeys("xyz", "filter"), "edges": [["x", "z"], ["y", "z"]]}
    sections["requests"][1] |= {"packets": 2, "spacing": "constant"}
    run = simulate(**sections)
    # The copies of the second packet meet each other, and the one that gets across waits in vain.
    assert fates(run) == [2.5, FULL, FULL]
    assert (run.summary["packets_lost_at_links"], run.summary["link_drops"]) == (2, 3)


def test_in_a_fixed_order_no_link_drops_a_packet_that_an_instance_waits_for(scenario):
    loaded = scenario(**burst(3, queue_limit=0))
    loop, _, _ = loop_of(loaded)
    replay = Simulator(loaded, {"filter-b": [("r1", 0, "v1"), ("r0", 0, "v1")]})
    for request in loaded.requests():
        loop.admit(request)
        replay.replay(loop.flows[request.id].plans[0], 0.0, [(0, 0.0)], None)
    assert fates_of(replay.drain()) == [4, 3.5, FULL]


def test_a_deleted_request_s_waiting_packets_are_still_sent(simulate):
    sections = burst(4)
    sections["requests"][3] |= {"packets": 9, "spacing": "constant", "duration_ms": 1}
    run = simulate(**sections)
    assert fates(run) == [2.5, 3.5, 4.5, 5.5]
    assert run.summary["reserved_mbps_peak"] == pytest.approx(4 * 0.008)
    assert [row.reserved_mbps for row in run.link_telemetry()][-2:] == [0, 0]


def test_a_link_without_a_bandwidth_costs_no_event(scenario):
    def events(nodes):
        sections = burst(1, nodes)
        for link in sections["topology"]["links"][1:]:
            del link["bandwidth_mbps"]
        loop, backend, _ = loop_of(scenario(**sections))
        loop.run()
        return backend._clock["tiebreak"]

    assert events("ab") == events("abcdefgh")


def test_the_summary_of_the_example(simulate):
    path = EXAMPLES / "link-queue.yaml"
    run = simulate(path)
    # r1 and r2 each hold 1 and 0.5 Mbit/s, for 6 and 7 ms of 20.5. r3 finds that a link has sent for 0.5 ms.
    expected = {
        "reserved_mbps_mean": 1.5 * 13 / 20.5,
        "reserved_mbps_peak": 3,
        "link_reserved_share_mean": 0.1 * 13 / 20.5,
        "link_reserved_share_peak": 0.2,
        "link_busy_share_mean": 0.005 / 3,
        "link_busy_share_peak": 0.005,
    }
    for summary in (run.summary, summarize_simulation(load_scenario(path))):
        assert {key: summary[key] for key in expected} == pytest.approx(expected)
    for kind, rows in ((CrossingRow, run.crossings()), (LinkTelemetryRow, run.link_telemetry())):
        assert list(next(frames(run, kind)).itertuples(index=False, name=None)) == list(rows)
    assert not expected.keys() & simulate(EXAMPLES / "cold-start.yaml").summary.keys()


def test_a_large_network_samples_its_links_less_often(simulate):
    sections = burst(1)
    sections["topology"] = thin_line([*"ab", *map(str, range(299))], bandwidth_mbps=8)
    sections["requests"][0] |= {"packets": 2, "spacing": "constant"}
    run = simulate(**sections, telemetry_ms=100)
    times_ms = [row.time_ms for row in run.link_telemetry()]
    assert times_ms == [time_ms for time_ms in (0, 300, 600, 900, 1002.5) for _ in range(600)]
    assert last_counters(run)["a", "b"] == (2, 2000, 0)


def with_background(sections, load):
    sections["topology"] |= {"background_load": load}
    return sections


def test_a_long_lull_of_overload_fills_neither_disk_nor_memory(simulate, scenario, monkeypatch, caplog):
    monkeypatch.setattr(simulator, "_FIRST_NOTE_PACKETS", 500_000)
    sections = with_background(burst(2, queue_limit=5), 2)
    sections["requests"][1]["arrival_ms"] = 300_000
    sections["events"] = [{"at_ms": 1e11, "event": "node_down", "node": "b"}]  # The run does not wait for it.
    run = simulate(**sections)
    assert run.summary["link_drops"] == pytest.approx(600_000, rel=0.01)
    assert sum(path.stat().st_size for path in run.folder.iterdir()) < 100_000
    assert caplog.text.count("each is simulated, between requests too") == 1
    loop, backend, metrics = loop_of(scenario(**sections))
    loop.run()
    assert metrics.figures()["link_drops"] == run.summary["link_drops"]
    assert len(backend._memory.world.turns) < 1000


def test_a_live_run_that_cannot_keep_up_with_the_background_still_gets_its_turn(scenario):
    loop, backend, _ = loop_of(
        scenario(**with_background(burst(1, bandwidth_mbps=1e4), 0.5), telemetry_ms=1e9)
    )
    loop.advance(1e8, patience_s=0.01)
    assert 0 < backend.now_ms() < 1e8


def test_a_late_first_request_is_refused_for_the_background_packets_before_it(simulate):
    with pytest.raises(PrerequisiteError, match="serve 36,000,000 background jobs and packets"):
        simulate(**with_background(burst(1, at_ms=36e6), 0.5))
