"""A policy's reviews: moves, starts and stops."""

import json
import random
from itertools import count

import pytest
import scripted
from helpers import ROOT, chain, constant, instance, line, triangle, write_scenario
from scripted import Scripted

from rqsafe.orchestrator import Move, Plan, PolicyError, RqSafe, Start, Stop
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import Run, run_scenario, validate_run
from rqsafe.testbed.runner import open_run, summarize_simulation

AUTOSCALER = ROOT / "examples" / "autoscaler.py"


@pytest.fixture
def play(tmp_path):
    """Run a script. The run must pass validation, and gives the policy that saw it."""
    numbers = count()

    def run(sections, *steps, policy=None, **first):
        policy = policy or Scripted(steps, first)
        scenario = load_scenario(write_scenario(tmp_path, **sections))
        result = run_scenario(scenario, tmp_path / f"run-{next(numbers)}", policy=policy)
        assert validate_run(result.folder)["causes"] == []
        return result, policy

    return run


def long_flow(state="warm", **more):
    """100 packets in 495 ms. The filter on c is as fast as that on b."""
    sections = triangle(instances=[instance("filter-b"), instance("filter-c", state=state)], **more)
    sections["requests"][0] |= {"packets": 100, "budget_ms": 30}
    return sections


def events(run, *kinds):
    return [(row.time_ms, row.event, row.subject) for row in run.events() if row.event in kinds]


def outcomes(run):
    return [row.reason or row.outcome for row in run.actions()]


def test_it_is_called_at_its_interval_until_the_last_lifetime_is_over(play):
    sections = long_flow(orchestrator={"review_ms": 70})
    sections["requests"][0]["lifetime_ms"] = 1000
    _, policy = play(sections)
    assert [each.now_ms for each in policy.seen] == [*range(70, 1000, 70)]


def test_a_lifetime_of_years_takes_few_reviews(play):
    sections = long_flow()
    sections["requests"][0]["lifetime_ms"] = 1e7
    assert 1000 < len(play(sections)[1].seen) < 7000


@pytest.mark.parametrize("state", ["warm", "cold"])
def test_a_move_loses_no_packet_and_the_old_plan_finishes_its_own(play, state):
    run, _ = play(long_flow(state), (100, "move", "r1", "filter-c"), r1=["filter-b"])
    assert outcomes(run) == ["done"]
    served = [visit.instance for visit in sorted(run.visits())]
    assert served == ["filter-b"] * 21 + ["filter-c"] * 79
    (row,) = run.requests()
    assert (row.moves, row.packets_sent, row.packets_lost, row.delivered) == (1, 100, 0, True)
    assert not list(run.repairs())


def test_a_refused_action_changes_nothing(play):
    sections = long_flow("cold")
    sections["topology"]["nodes"] |= {"a": {"cpu": 0.5}, "far": {"cpu": 9}, "small": {"cpu": 9, "memory": 1}}
    sections["topology"]["links"] += [{"between": ["c", end], "delay_ms": 50} for end in ("far", "small")]
    sections["vnf_types"]["filter"]["memory"] = 2
    sections["instances"] += [instance(f"filter-{node}", state="cold") for node in ("a", "far", "small")]
    sections["instances"].append(instance("filter-c-short", state="cold", queue_limit=1))
    steps = {
        ("move", "r1", "filter-a"): "cpu",
        ("move", "r1", "filter-small"): "memory",
        ("move", "r1", "filter-far"): "delay",
        ("move", "r1", "filter-c-short"): "not_ready",
        ("move", "r1", "nowhere"): "illegal_placement",
        ("move", "r1", "filter-b"): "unchanged",
        ("move", "r9", "filter-c"): "illegal_action",
        ("start", "filter-a"): "cpu",
        ("start", "filter-small"): "memory",
        ("start", "nowhere"): "illegal_action",
        ("start", "filter-b"): "unchanged",
        ("stop", "filter-c"): "illegal_action",
        ("stop", "nowhere"): "illegal_action",
    }
    run, _ = play(sections, *((100, *step) for step in steps), r1=["filter-b"])
    idle, _ = play(sections, r1=["filter-b"])
    assert outcomes(run) == [*steps.values()]
    for name in ("packets.csv", "cost.csv", "events.csv", "telemetry.csv"):
        assert (run.folder / name).read_text() == (idle.folder / name).read_text()


def test_a_move_counts_its_own_cpu_and_bandwidth_as_free(play):
    sections = long_flow(orchestrator={"reuse_factor": 1})
    sections["topology"] = line("a", "b", "c", cpu=3) | {"bandwidth_mbps": 2}
    sections["instances"] = [instance("filter-b-1"), instance("filter-b-2")]
    run, _ = play(sections, (100, "move", "r1", "filter-b-2"), r1=["filter-b-1"])
    assert outcomes(run) == ["done"]
    assert (run.summary["cpu_held_peak"], run.summary["link_reserved_share_peak"]) == (3, 0.8)


def test_a_started_instance_runs_until_it_is_stopped(play):
    sections = long_flow("cold", orchestrator={"keep_alive_ms": 10})
    sections["requests"].append(chain("r2", "filter", arrival_ms=150))
    steps = (100, "start", "filter-c"), (400, "stop", "filter-c")
    run, _ = play(sections, *steps, r1=["filter-b"], r2=["filter-c"])
    assert events(run, "instance_started", "instance_stopped") == [
        (100, "instance_started", "filter-c"),
        (400, "instance_stopped", "filter-c"),
    ]
    assert [row.predicted_ms for row in run.requests()][1] == 2  # With no cold start.


def test_an_instance_in_use_is_drained_and_is_no_candidate_meanwhile(play):
    sections = long_flow()
    sections["requests"].append(chain("r2", "filter", arrival_ms=150))
    run, policy = play(sections, (100, "stop", "filter-b"), r1=["filter-b"], r2=["filter-b"])
    later = policy.seen[1]
    assert ([each.id for each in later.candidates("filter")], later.stopping) == (["filter-c"], {"filter-b"})
    assert [each.commitment.request.id for each in later.requests_on("filter-b")] == ["r1"]
    assert [(row.packets_in_budget, row.reason) for row in run.requests()] == [
        (100, ""),
        (0, "illegal_placement"),
    ]
    assert events(run, "instance_stopped") == [(499, "instance_stopped", "filter-b")]


def test_a_start_calls_a_stop_off(play):
    run, _ = play(long_flow(), (100, "stop", "filter-b"), (200, "start", "filter-b"), r1=["filter-b"])
    assert outcomes(run) == ["done", "done"]
    assert not events(run, "instance_started", "instance_stopped")


def test_a_backlog_is_served_before_the_stop_and_background_load_returns_with_the_instance(play):
    sections = long_flow()
    sections["instances"][1] |= {"backlog": 70, "background_pps": 100}
    run, _ = play(sections, (100, "stop", "filter-c"), (300, "start", "filter-c"), r1=["filter-b"])
    ((stopped_ms, *_),) = events(run, "instance_stopped")
    own = [visit for visit in run.visits() if visit.instance == "filter-c"]
    before = [visit for visit in own if visit.arrive_ms <= 100]
    assert len(before) > 70
    assert 140 < before[-1].finish_ms <= stopped_ms <= before[-1].finish_ms + 2
    assert min(visit.arrive_ms for visit in own[len(before) :]) > 300


@pytest.mark.parametrize("told_ms", [50, 150])
def test_the_diversion_of_a_surge_that_a_live_run_adds_is_on_record(tmp_path, told_ms):
    calm = load_scenario(write_scenario(tmp_path, **long_flow()))
    surge = {"at_ms": 200, "event": "surge", "node": "c", "background_load": 0.9, "duration_ms": 100}
    timeline = load_scenario(write_scenario(tmp_path, **long_flow(events=[surge]))).timeline
    policy = Scripted([(100, "stop", "filter-c")], {"r1": ["filter-b"]})
    with open_run(calm, tmp_path / "run", "sim", policy, None, lambda _: None, hosts=False) as live:
        live.loop.admit(next(calm.requests()))
        live.loop.advance(told_ms)
        live.loop.follow(timeline)
        live.loop.finish()
        live.loop.close()
    diverted = events(Run(live.folder), "background_diverted")
    assert diverted == [(max(100, told_ms), "background_diverted", "filter-c")]


def test_a_kept_snapshot_shows_the_packets_that_were_left_at_its_time(play):
    _, policy = play(long_flow(), r1=["filter-b"])
    left = [each.admitted["r1"].packets_left for each in policy.seen if "r1" in each.admitted]
    assert left == sorted(set(left), reverse=True)
    assert left[0] > 70 > 30 > left[-1]


@pytest.mark.parametrize("control_delay_ms", [0, 10])
def test_a_warm_instance_that_a_plan_restarts_is_drained_after_its_keep_alive(play, control_delay_ms):
    sections = long_flow(orchestrator={"keep_alive_ms": 50, "control_delay_ms": control_delay_ms})
    sections["instances"][1] |= {"background_pps": 300, "queue_limit": 20}
    sections["requests"] += [chain(f"r{ms}", "filter", arrival_ms=ms, packets=5) for ms in (150, 2000)]
    run, _ = play(sections, (100, "stop", "filter-c"), r1=["filter-b"], r150=["filter-c"], r2000=["filter-c"])
    assert len(events(run, "instance_stopped")) >= 2
    assert (run.summary["jobs_dropped"], list(run.requests())[-1].predicted_ms) == (0, 2 + 6)


def test_moves_to_one_starting_instance_are_refused_before_its_queue_overflows(play):
    sections = long_flow("cold", vnf_types={"filter": constant(0.1, cold_start_ms=100, queue_limit=64)})
    sections["requests"] = [sections["requests"][0] | {"id": f"r{n}", "budget_ms": 200} for n in range(8)]
    steps = [(100, "move", f"r{n}", "filter-c") for n in range(8)]
    run, _ = play(sections, *steps, **{f"r{n}": ["filter-b"] for n in range(8)})
    assert (outcomes(run), run.summary["packets_lost"]) == (["done"] * 3 + ["not_ready"] * 5, 0)


def test_a_silent_holder_can_be_moved_and_its_instance_freed(play):
    sections = triangle(instances=[instance("filter-b"), instance("filter-c", state="cold")])
    sections["requests"][0] |= {"packets": 1, "lifetime_ms": 900, "budget_ms": 30}
    run, policy = play(sections, (200, "move", "r1", "filter-c"), (300, "stop", "filter-b"), r1=["filter-b"])
    assert events(run, "instance_started", "instance_stopped") == [
        (200, "instance_started", "filter-c"),
        (300, "instance_stopped", "filter-b"),
    ]
    assert [policy.seen[-1].nodes[node].cpu_reserved for node in "bc"] == [0, 1]


class Restless(RqSafe):
    """It acts at random, and checks the ledger against what runs."""

    def __init__(self, seed):
        super().__init__()
        self.rng = random.Random(seed)

    def review(self, snapshot):
        for node, memory in snapshot.memory.items():
            here = [each for each in snapshot.instances.values() if each.running and each.node == node]
            assert (
                memory.reserved == sum(snapshot.types[each.type].memory for each in here) <= memory.capacity
            )
            assert snapshot.nodes[node].cpu_reserved <= snapshot.nodes[node].cpu_capacity + 1e-9
        assert all(len(snapshot.requests_on(key)) < 2 for key in snapshot.instances if "detect" in key)
        for key, (plan, *_) in snapshot.admitted.items():
            assert all(snapshot.instances[each].running for each in plan.placement.values())
            pools = {vnf: snapshot.candidates(kind) for vnf, kind in plan.request.vnfs.items()}
            if all(pools.values()) and self.rng.random() < 0.5:
                yield Move(key, Plan({vnf: self.rng.choice(pool).id for vnf, pool in pools.items()}))
        used = [key for key, each in snapshot.instances.items() if each.type in ("filter", "detect")]
        yield from (self.rng.choice([Start, Stop, Stop])(self.rng.choice(used)) for _ in range(2))


@pytest.mark.parametrize("seed", range(6))
def test_random_actions_lose_no_packet_and_leak_nothing(play, seed):
    rng = random.Random(seed)
    requests = [
        {"id": f"r{number}", "chain": rng.choice(["filter > detect", "filter > (detect | filter) > filter"])}
        | {"arrival_ms": 15 * number, "budget_ms": 90, "packets": rng.choice([1, 5, 30]), "rate_pps": 150}
        | {"ingress": "a", "egress": "c", rng.choice(["lifetime_ms", "duration_ms"]): rng.choice([20, 300])}
        for number in range(25)
    ]
    sections = {
        "topology": line("a", "b", "c", cpu=12) | {"memory": 12, "bandwidth_mbps": 40 if seed % 2 else None},
        "vnf_types": {"filter": constant(1, memory=1), "detect": constant(2, memory=2, dedicated=True)},
        "instances": [instance("filter-b", background_pps=100)],
        "pool": {"anywhere": True},
        "requests": requests,
        "orchestrator": {"review_ms": 7, "keep_alive_ms": 20, "control_delay_ms": 2 * (seed % 3 == 2)},
    }
    run, _ = play(sections, policy=Restless(seed))
    done = [row.action for row in run.actions() if row.outcome == "done"]
    assert min(map(done.count, ("move", "start", "stop"))) > 5
    assert run.summary["packets_lost"] == 0 < run.summary["packets_sent"]
    running = {"filter-b"}
    for _, event, key in events(run, "instance_started", "instance_stopped"):
        assert (key in running) == (event == "instance_stopped")
        running ^= {key}


def test_a_move_waits_for_a_restart_that_is_under_a_control_delay(play):
    sections = long_flow("cold", orchestrator={"review_ms": 10, "control_delay_ms": 50})
    sections["vnf_types"]["filter"]["cold_start_ms"] = 0
    sections["requests"].append(chain("r2", "filter", arrival_ms=105, budget_ms=500))
    steps = (10, "start", "filter-c"), (20, "stop", "filter-c"), (110, "move", "r1", "filter-c")
    run, _ = play(sections, *steps, r1=["filter-b"], r2=["filter-c"])
    assert outcomes(run) == ["done"] * 3
    assert min(visit.start_ms for visit in run.visits() if visit.instance == "filter-c") == 155


def test_validation_repeats_the_reviews_and_notices_another_one(tmp_path):
    steps = [[100, "start", "filter-c"], [200, "move", "r1", "filter-c"], [200, "stop", "filter-b"]]
    policy = {"policy": f"{scripted.__file__}:Scripted", "policy_options": {"steps": steps}}
    sections = long_flow("cold", orchestrator=policy, record_snapshots=True)
    run = run_scenario(load_scenario(write_scenario(tmp_path, **sections)), tmp_path / "run")
    decisions = validate_run(run.folder, run_own_policy=True)["decisions"]
    assert (decisions["repeated"], decisions["difference"]) == (2, None)
    file = run.folder / "snapshots.jsonl"
    file.write_text(
        file.read_text().replace(json.dumps(["stop", "filter-b"], separators=",:"), '["stop","x"]')
    )
    assert "the review at 200 ms" in validate_run(run.folder, run_own_policy=True)["decisions"]["difference"]


@pytest.mark.parametrize(
    ("review", "cause"),
    [
        (lambda snapshot: 1 / 0, "ZeroDivisionError"),
        (lambda snapshot: ["stop"], "a Move, a Start or a Stop, not str"),
        (lambda snapshot: [Stop(snapshot.instances["filter-b"])], "Stop takes an id, not InstanceState"),
        (lambda snapshot: [Move("r1", {"v1": "filter-c"})], "Move takes a Plan, not dict"),
        (lambda snapshot: (Stop("x") for _ in count()), "more than 100,000"),
    ],
)
def test_a_faulty_review_is_named(play, review, cause):
    policy = RqSafe()
    policy.review = review
    with pytest.raises(PolicyError, match=f"review at 100 ms: .*{cause}"):
        play(long_flow(), policy=policy)


def test_the_example_is_short_and_follows_the_day():
    assert len(AUTOSCALER.read_text().splitlines()) <= 40
    slow = ["vnf_defaults.cold_start_ms=200"]
    scaled = summarize_simulation(load_scenario("day", policy=f"{AUTOSCALER}:Autoscaler", overrides=slow))
    fixed = summarize_simulation(load_scenario("day", overrides=["pool.anywhere=false", "pool.warm=5"]))
    assert scaled["delivered_ratio"] > fixed["delivered_ratio"]
    assert scaled["packets_lost"] == 0
    assert scaled["instances_mean"] < fixed["instances_mean"] < scaled["instances_peak"]


def test_the_sized_pool_follows_the_loads_and_stays_as_it_is(tmp_path):
    options = ["orchestrator.policy_options={size: 8, loads: {filter: 3, detect: 1}}", "pool.warm=0"]
    policy = f"{ROOT / 'examples' / 'sized_pool.py'}:SizedPool"
    scenario = load_scenario("day", policy=policy, overrides=[*options, "workload.duration_ms=3000"])
    changes = events(run_scenario(scenario, tmp_path / "run"), "instance_started", "instance_stopped")
    assert sorted(key.split("@")[0] for *_, key in changes) == ["detect"] * 2 + ["filter"] * 6
    assert {change[:2] for change in changes} == {(100, "instance_started")}
