"""`headroom` against worked answers, its options, and the two floors."""

import json
import math
import os
from collections import Counter
from dataclasses import replace

import pytest
import yaml
from helpers import EXAMPLES, chain, constant, instance, line, rqsafe, trace_of, triangle, write_scenario

from rqsafe.orchestrator import Admitted, InstanceState, NodeState, Plan, Request, Settings, Snapshot
from rqsafe.orchestrator.admission import check_plan
from rqsafe.orchestrator.model.resources import SwapRules
from rqsafe.orchestrator.policies.baselines.headroom import Headroom
from rqsafe.orchestrator.policies.registry import OPTIONS
from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.testbed import Run
from rqsafe.topologies import Topology

HOST = InstanceState("f", "filter", "n", True, 0, 2.0, 0.0, 0.0, 1.0, 0.2, distribution="exponential")
LATE_MS = 1e9  # So late in a run that the counter alone gives the background rate.


def flow(name="r", **more):
    given = {"budget_ms": 1000.0, "packets": 10**6, "rate_pps": 100.0, "arrival_ms": LATE_MS} | more
    return Request(id=name, vnfs={"v": "filter"}, **given)


def state(*admitted, hosts=(HOST,), now_ms=LATE_MS):
    """With each of these requests on the instance `f`."""
    nodes, instances = {"n": NodeState(99.0, 1.0, 0.0)}, {host.id: host for host in hosts}
    empty = Snapshot(now_ms, Topology("n", ()), SwapRules(), Settings(), instances, nodes)
    commitments = [check_plan(each, Plan({"v": "f"}), empty).commitment for each in admitted]
    return replace(empty, admitted={c.request.id: Admitted(c, c.request.packets, 0) for c in commitments})


def slow_ms(request, snapshot, **options):
    return Headroom(**options).propose(request, snapshot).trace["slow_packet_ms"]


def test_a_slow_packet_is_that_of_an_mm1_queue():
    # The flow, another flow and the background each take a fifth. The delay is exponential, with mean 5 ms.
    snapshot = state(flow("other"), hosts=[HOST._replace(background_jobs=int(LATE_MS / 10))])
    assert slow_ms(flow(), snapshot, sigmas=0) == pytest.approx(5)
    assert slow_ms(flow(), snapshot, sigmas=2, admit=1.5) == pytest.approx(1.5 * (5 + 2 * 5))
    answers = [Headroom(sigmas=2).propose(flow(budget_ms=ms), snapshot) for ms in (14.9, 15.1)]
    assert (answers[0].reason, answers[1].placement) == ("risk", {"v": "f"})


def test_bursts_and_heavy_tails_need_more_room_and_even_spacing_less():
    steady = HOST._replace(distribution="constant")
    assert slow_ms(flow(spacing="constant", rate_pps=450), state(hosts=[steady])) == pytest.approx(2)
    plain = slow_ms(flow(), state(flow("other")))
    assert slow_ms(flow(spacing="bursty"), state(flow("other"))) > 1.5 * plain
    assert slow_ms(flow(), state(flow("other", spacing="bursty"))) > 1.5 * plain
    heavy = HOST._replace(distribution="lognormal", service_cv=1.5)
    assert slow_ms(flow(), state(flow("other"), hosts=[heavy])) > 1.5 * plain


def test_with_very_many_workers_no_packet_waits():
    assert slow_ms(flow(), state(hosts=[HOST._replace(workers=10**5)]), sigmas=0) == pytest.approx(2)


def test_a_flow_avoids_committed_rates_that_no_queue_shows_yet():
    snapshot = state(flow("other", rate_pps=300), hosts=[HOST, HOST._replace(id="g")])
    assert Headroom().propose(flow(), snapshot).placement == {"v": "g"}


def test_a_saturated_instance_serves_a_packet_or_a_flow_cut_short_but_no_long_flow():
    snapshot = state(hosts=[HOST._replace(background_jobs=int(LATE_MS / 2), jobs=3, waiting_ms=6.0)])
    answers = [
        Headroom().propose(flow(budget_ms=60, **more), snapshot)
        for more in ({"packets": 1}, {"duration_ms": 15}, {"lifetime_ms": 15}, {})
    ]
    assert [isinstance(each, Plan) for each in answers] == [True, True, True, False]


def test_a_cold_start_counts_for_one_packet_and_is_over_for_a_long_flow():
    cold = HOST._replace(running=False, activation_ms=30.0)
    assert slow_ms(flow(packets=1), state(hosts=[cold]), single_sigmas=0) == pytest.approx(32)
    assert slow_ms(flow(), state(hosts=[cold]), sigmas=0) == pytest.approx(2 / (1 - 0.2))


def test_a_cheap_plan_that_the_commit_check_would_refuse_gives_way():
    cold = HOST._replace(id="g", running=False, activation_ms=30.0)
    snapshot, policy = state(flow("other"), hosts=[HOST, cold]), Headroom(cold=0, cpu_price=0)
    assert [policy.propose(flow(budget_ms=ms), snapshot).placement["v"] for ms in (40, 25)] == ["g", "f"]


def test_early_in_a_run_a_queue_stands_for_background_load_and_an_idle_instance_for_none():
    queued, request = [HOST._replace(jobs=2, waiting_ms=4.0)], flow(packets=100)
    assert slow_ms(request, state(hosts=queued, now_ms=0.0)) > 5 * slow_ms(request, state(hosts=queued))
    assert slow_ms(request, state(now_ms=0.0)) == slow_ms(request, state())


def test_a_repair_does_not_count_its_own_rate_twice_and_takes_any_risk():
    moving = flow(budget_ms=3)
    assert Headroom().propose(moving, state()).reason == "risk"
    repaired = Headroom().propose(moving, state(moving))
    assert (repaired.placement, repaired.trace["slow_packet_ms"]) == ({"v": "f"}, slow_ms(moving, state()))


def test_it_swaps_and_looks_ahead_to_the_egress(simulate):
    trace = trace_of(simulate(EXAMPLES / "order-swap.yaml", "orchestrator.policy=headroom"))
    assert (trace["accepted"], trace["predicted_ms"]) == (True, 19)
    run = simulate(
        topology=line(*"abcde") | {"links": [*line(*"bcde")["links"], *line(*"ab", delay_ms=0.9)["links"]]},
        instances=[instance("filter-a"), instance("filter-d")],
        requests=[chain("r1", "filter", ingress="b", egress="e")],
        orchestrator={"policy": "headroom"},
    )
    assert trace_of(run)["nodes"] == {"v1": "d"}


def test_options_take_effect_and_are_recorded_with_the_defaults(simulate):
    runs = [
        simulate(**triangle(orchestrator={"policy": "headroom", "policy_options": options}))
        for options in ({}, {"admit": 9})
    ]
    assert [row.accepted for run in runs for row in run.requests()] == [True, False]
    saved = runs[1].folder / "scenario.yaml"
    recorded = yaml.safe_load(saved.read_text())["orchestrator"]["policy_options"]
    assert recorded == OPTIONS["headroom"] | {"admit": 9}
    assert load_scenario(saved).make_policy() == Headroom(admit=9)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("admt=1", "unknown headroom option 'admt'; did you mean 'admit'"),
        *(
            (f"admit={bad}", "admit: should be a number from 0")
            for bad in ("-1", "high", "true", "1e999", "[1]")
        ),
    ],
)
def test_a_bad_option_is_refused(option, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario("flows", policy="headroom", overrides=f"orchestrator.policy_options.{option}")


def test_the_options_of_a_files_own_policy_do_not_reach_headroom(tmp_path):
    own = {"policy": "mine.py:Mine", "policy_options": {"weight": 7, "skip": 1, "cold": 3}}
    path = write_scenario(tmp_path, **triangle(orchestrator=own))
    scenario = load_scenario(path, policy="headroom", overrides="orchestrator.policy_options.cold=0")
    assert scenario.make_policy() == Headroom(cold=0)
    assert "they are those of mine.py:Mine" in scenario.notes[0]


def test_an_installed_policy_keeps_its_name_and_its_run_opens_without_it(tmp_path):
    (tmp_path / "theirs.py").write_text(
        "from rqsafe.orchestrator import Plan\n"
        "class At:\n"
        "    def __init__(self, node): self.node = node\n"
        "    def propose(self, request, snapshot): return Plan({'v1': f'filter-{self.node}'})\n"
    )
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[rqsafe.policies]\nheadroom = theirs:At\n")
    section = {"policy": "headroom", "policy_options": {"node": "c"}}
    (tmp_path / "s.yaml").write_text(json.dumps(triangle(orchestrator=section)))
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    assert "the built-in one is rqsafe:headroom" in rqsafe("run", "s.yaml", "--out=a", **where).stderr
    rqsafe("run", "s.yaml", "--policy=rqsafe:headroom", "--out=b", **where)
    theirs, ours = Run(tmp_path / "a"), Run(tmp_path / "b")
    assert (theirs.scenario.policy, trace_of(theirs)["nodes"]) == ("headroom", {"v1": "c"})
    assert (ours.summary["policy"], trace_of(ours)["nodes"]) == ("rqsafe:headroom", {"v1": "b"})


def test_first_fit_fills_the_instances_in_their_order(simulate):
    run = simulate(
        topology=line("a", "b", cpu=3),
        vnf_types={"filter": constant(1)},
        instances=[instance("filter-b"), instance("filter-a")],
        requests=[chain(f"r{number}", "filter", ingress="a") for number in range(5)],
        orchestrator={"policy": "first-fit", "reuse_factor": 1},
    )
    assert [trace.get("nodes", {}).get("v1") for trace in run.traces()] == ["b", "b", "a", "a", None]


def test_random_is_uniform_follows_the_seed_and_previews_truly():
    snapshot = state(hosts=[HOST._replace(id=name) for name in "fgh"])

    def draws(seed):
        policy, drawn = load_scenario("flows", seed=seed, policy="random").make_policy(), []
        for number in range(600):
            preview = policy.propose(flow("asked", arrival_ms=0), snapshot.as_preview())
            assert policy.propose(flow(f"r{number}"), snapshot) == preview
            drawn.append(preview.placement["v"])
        return drawn

    assert draws(1) == draws(1) != draws(2)
    assert Counter(draws(1)) == pytest.approx(dict.fromkeys("fgh", 200), abs=3 * math.sqrt(600 * 2 / 9))
