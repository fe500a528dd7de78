"""The example policy that gives its own routes."""

from helpers import ROOT
from thin_links import detour, flow

POLICY = {"policy": f"{ROOT}/examples/widest_path.py:WidestPath"}


def test_each_request_takes_the_route_with_most_left(simulate):
    run = simulate(**detour(flow("r1", 6), flow("r2", 6), flow("r3", 6), flow("r4", 9)), orchestrator=POLICY)
    routes = [each["accepted"] and "".join(each["segments"][0]["route"]) for each in run.traces()]
    assert routes == ["adb", "adb", "ab", False]
    assert run.summary["rejections"] == {"bandwidth": 1}


def test_without_bandwidth_it_takes_shortest_paths_for_any_dag(simulate):
    own = simulate("germany50", "workload.requests=12", f"orchestrator.policy={POLICY['policy']}")
    segments = [segment for trace in own.traces() for segment in trace.get("segments", ())]
    assert own.summary["reordered"] > 0
    assert not {"illegal_route", "illegal_order"} & own.summary["rejections"].keys()
    assert [each for each in segments if "shortest" in each] == []
