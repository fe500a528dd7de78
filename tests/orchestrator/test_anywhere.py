"""Placing anywhere, memory, and types whose instances serve one request only."""

from dataclasses import replace

import pytest
from helpers import chain, constant, instance, line, write_scenario

from rqsafe.orchestrator import Plan, RqSafe
from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.testbed import run_scenario, validate_run


def empty(*requests, policy="rq-safe", cpu=16, **filter_keys):
    return {
        "topology": line("a", "b", cpu=cpu),
        "vnf_types": {"filter": constant(1, **filter_keys)},
        "pool": {"anywhere": True, "warm": 0, "cold": 0},
        "requests": list(requests),
        "orchestrator": {"policy": policy},
    }


def held(number, *types, **more):
    return chain(f"r{number}", *types or ["filter"], **{"arrival_ms": number, "lifetime_ms": 100} | more)


def placements(run):
    return [
        [*trace["placement"].values()] if trace["accepted"] else trace["reason"] for trace in run.traces()
    ]


class Watching(RqSafe):
    def __init__(self):
        super().__init__()
        self.seen = []

    def propose(self, request, snapshot):
        self.seen.append(snapshot)
        return super().propose(request, snapshot)


def watched(folder, sections):
    policy = Watching()
    run_scenario(load_scenario(write_scenario(folder, **sections)), folder / "run", policy=policy)
    return policy.seen


def test_germany50_has_600_possible_instances_and_keeps_its_pool():
    before, after = (
        load_scenario("germany50", overrides=[f"pool.anywhere={on}"]) for on in ("false", "true")
    )
    instances = after.infrastructure.instances
    assert len({(each.type.name, each.node) for each in instances.values()}) == len(instances) == 600
    assert all(
        replace(instances[key], on_demand=False) == each
        for key, each in before.infrastructure.instances.items()
    )


def test_a_type_is_offered_only_where_it_could_ever_fit(tmp_path):
    sections = empty(held(0), memory=3)
    sections["topology"] = line("a", "b", "c")
    sections["topology"]["nodes"] |= {"a": {"cpu": 0.5}, "b": {"cpu": 4, "memory": 2}}
    (snapshot,) = watched(tmp_path, sections)
    assert [(each.id, each.running) for each in snapshot.candidates("filter")] == [("filter@c", False)]
    assert [each.node for each in snapshot.candidates("detect")] == ["b", "c"]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("shortage", "cpu", "memory"), [("cpu", 2, 50), ("memory", 16, 7)])
def test_every_policy_fills_the_nodes_with_dedicated_instances(simulate, policy, shortage, cpu, memory):
    sections = empty(*map(held, [0, 1, 2, 3, 4, 150]), policy=policy, cpu=cpu, dedicated=True, memory=3)
    sections["topology"]["memory"] = memory
    run = simulate(**sections)
    *first, refused, later = placements(run)
    assert sorted(first) == [["filter@a"], ["filter@a#2"], ["filter@b"], ["filter@b#2"]]
    assert (refused, len(later), run.summary["cpu_held_peak"]) == (shortage, 1, 4)
    assert [row.time_ms for row in run.events() if row.event == "instance_stopped"][:4] == [
        100,
        101,
        102,
        103,
    ]
    assert validate_run(run.folder)["verdict"] == "pass"


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_counts_the_memory_of_its_own_plan(simulate, policy):
    sections = empty(held(0, "filter", "detect", "filter"), policy=policy, memory=3)
    sections["vnf_types"]["detect"] = constant(1, memory=3)
    sections["topology"]["memory"] = 4
    ((first, second, third),) = placements(simulate(**sections))
    assert first == third
    assert first[-1] != second[-1]


def test_the_commit_check_refuses_too_much_memory_and_a_taken_instance(tmp_path):
    class Stubborn:
        def propose(self, request, snapshot):
            return Plan({vnf: f"{kind}@a" for vnf, kind in request.vnfs.items()})

    sections = empty(held(0, "filter", "detect"), held(1), held(2), memory=3, dedicated=True)
    sections["vnf_types"]["detect"] = constant(1, memory=3)
    sections["topology"]["memory"] = 5
    run = run_scenario(
        load_scenario(write_scenario(tmp_path, **sections)), tmp_path / "run", policy=Stubborn()
    )
    assert [trace.get("detail") for trace in run.traces()] == [
        "node 'a' has 5 memory free, and the plan needs 6",
        None,
        "'filter@a' is no candidate: it serves another request",
    ]


def test_a_further_instance_appears_only_when_those_on_the_node_are_taken(tmp_path):
    sections = empty(*(held(ms, ingress="a", egress="a") for ms in (0, 1, 2, 200)), dedicated=True)
    sections |= {"instances": [instance("filter-a")], "pool": {"anywhere": True}}
    offered = [[each.id for each in seen.candidates("filter")] for seen in watched(tmp_path, sections)]
    assert [sorted(set(each) - {"filter@b"}) for each in offered] == [
        ["filter-a"],
        ["filter-a#2"],
        ["filter-a#3"],
        ["filter-a"],
    ]


def test_without_anywhere_a_dedicated_pool_runs_out(simulate):
    sections = empty(held(0), held(1), held(150), dedicated=True) | {
        "instances": [instance("filter-a")],
        "pool": None,
    }
    assert placements(simulate(**sections)) == [["filter-a"], "no_instance", ["filter-a"]]


def test_a_node_takes_its_further_instances_down_with_it(simulate):
    flows = [held(ms, packets=100, rate_pps=1000, spacing="constant", lifetime_ms=None) for ms in (0, 1, 70)]
    sections = empty(*flows, policy="first-fit", dedicated=True)
    run = simulate(**sections, events=[{"at_ms": 30, "event": "node_down", "node": "a"}])
    assert placements(run) == [["filter@a"], ["filter@a#2"], ["filter@b#3"]]
    assert [(row.outcome, row.packets_lost > 5) for row in run.repairs()] == [("moved", True)] * 2
    assert validate_run(run.folder)["verdict"] == "pass"


def test_the_saved_scenario_repeats_the_run_and_idle_instances_leave_no_telemetry(tmp_path):
    keys = "pool.anywhere=true", "workload.requests=8", "topology.memory=[4, 9]", "vnf_types.cache.memory=3"
    first = run_scenario(load_scenario("germany50", overrides=keys), tmp_path / "first")
    again = run_scenario(load_scenario(first.folder / "scenario.yaml"), tmp_path / "again")
    assert list(first.packets()) == list(again.packets())
    assert again.scenario.infrastructure.instances == first.scenario.infrastructure.instances
    started = {row.subject for row in first.events() if row.event == "instance_started"}
    assert started
    assert {row.instance for row in first.telemetry()} == {
        *first.scenario.infrastructure.resident,
        *started,
    }


def test_warm_instances_must_fit_the_memory(tmp_path):
    sections = empty(held(0), memory=3) | {
        "instances": [instance("filter-a-1"), instance("filter-a-2")],
        "pool": None,
    }
    sections["topology"]["memory"] = 5
    with pytest.raises(ScenarioError, match="need 6 memory, and it has 5"):
        load_scenario(write_scenario(tmp_path, **sections))


def test_a_types_own_figures_replace_the_defaults_for_all(scenario):
    sections = empty(held(0), memory=3) | {"vnf_defaults": {"memory": 5, "dedicated": True}}
    sections["vnf_types"]["new"] = {"service_ms": 1}
    types = scenario(**sections).vnf_types
    assert [(types[name].memory, types[name].dedicated) for name in ("filter", "cache", "new")] == [
        (3, True),
        (5, True),
        (5, True),
    ]
