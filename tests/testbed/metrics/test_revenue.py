"""Revenue, cost and the results over time, against worked answers."""

import pytest
from helpers import chain, constant, instance, line, triangle

from rqsafe.orchestrator import Plan, Rejection
from rqsafe.scenarios import load_scenario
from rqsafe.testbed import run_scenario

KEYS = ("revenue", "cost", "revenue_cost_ratio")
ONE_MBPS = {"rate_pps": 125, "packet_bytes": 1000}


class Places:
    def __init__(self, *instances, edges=None):
        self.instances, self.edges = instances, edges

    def propose(self, request, snapshot):
        if request.id.startswith("refused"):
            return Rejection()
        return Plan(dict(zip(request.vnfs, self.instances, strict=False)), self.edges)


def four_nodes(*requests, size_ratio=1, **more):
    """A filter asks for 1 + 2 on a node, and a detector for 4."""
    return {
        "topology": line("a", "b", "c", "d"),
        "vnf_types": {"filter": constant(2, memory=2, size_ratio=size_ratio), "detect": constant(2, cpu=4)},
        "instances": [instance("filter-a"), instance("filter-c"), instance("detect-a"), instance("detect-c")],
        "orchestrator": {"reuse_factor": 0.5},
        "requests": list(requests),
    } | more


def money(run):
    return pytest.approx(tuple(run.summary[key] for key in KEYS))


def across(name="r", **more):
    return chain(name, "filter", "detect", ingress="a", egress="d", **ONE_MBPS | more)


@pytest.mark.parametrize(
    ("places", "links"), [(("filter-a", "detect-c"), 0 + 2 + 1), (("filter-c", "detect-a"), 2 + 2 + 3)]
)
@pytest.mark.parametrize("limit", [{}, {"bandwidth_mbps": 100}])
def test_revenue_counts_each_segment_and_cost_each_link(simulate, places, links, limit):
    sections = four_nodes(across(lifetime_ms=2000), across("refused", lifetime_ms=5000))
    sections["topology"] |= limit
    assert money(simulate(policy=Places(*places), **sections)) == (20, 2 * (7 + links), 10 / (7 + links))


def test_revenue_follows_the_requested_order_and_cost_the_order_that_ran(simulate):
    request = chain(
        "r", "detect", "detect", "filter", "detect", ingress="a", egress="d", lifetime_ms=1000, **ONE_MBPS
    )
    sections = four_nodes(request, size_ratio=0.5, swap_rules={"linear": [["detect", "filter"]]})
    kept = simulate(policy=Places("detect-a", "detect-a", "filter-c", "detect-c"), **sections)
    edges = [("v1", "v3"), ("v3", "v2"), ("v2", "v4")]
    swapped = simulate(policy=Places("detect-a", "detect-c", "filter-a", "detect-c", edges=edges), **sections)
    assert money(kept) == (15 + 3 + 2 * 0.5, 15 + 2 + 0.5, 19 / 17.5)
    assert money(swapped) == (19, 15 + 3 * 0.5, 19 / 16.5)


def test_a_fork_asks_for_each_branch_and_an_end_without_a_node_for_nothing(simulate):
    fork = chain("r", "filter", "detect", "detect", lifetime_ms=1000, **ONE_MBPS)
    fork["edges"] = [["v1", "v2"], ["v1", "v3"]]
    run = simulate(policy=Places("filter-a", "detect-a", "detect-a"), **four_nodes(fork))
    assert money(run) == (11 + 2, 11, 13 / 11)


@pytest.mark.parametrize(
    ("limits", "active_ms"),
    [({}, 7 + 4), ({"lifetime_ms": 900, "duration_ms": 50}, 50), ({"lifetime_ms": 1}, 1)],
)
def test_a_request_counts_for_as_long_as_it_holds_its_resources(simulate, limits, active_ms):
    run = simulate(policy=Places("filter-c", "detect-a"), **four_nodes(across(arrival_ms=30, **limits)))
    assert money(run) == (10 * active_ms / 1000, 14 * active_ms / 1000, 10 / 14)


@pytest.mark.parametrize("has_spare", [True, False])
def test_a_repair_changes_the_cost_from_its_time_on_and_a_failed_one_ends_both(simulate, has_spare):
    sections = triangle(events=[{"at_ms": 50, "event": "link_down", "link": ["b", "c"]}])
    sections["requests"][0] |= {"lifetime_ms": 1000, "budget_ms": 12 if has_spare else 4.5}
    run = simulate(policy=Places("filter-b"), **sections, orchestrator={"detection_ms": 10})
    (repair,) = run.repairs()
    # It sends 1.6 Mbit/s over a, b and c. After 60 ms, that is over a, b, a and c.
    if has_spare:
        assert (repair.outcome, money(run)) == ("moved", (4.2, cost := 0.06 * 4.2 + 0.94 * 5.8, 4.2 / cost))
    else:  # Its last packet is lost 3 ms later.
        assert (repair.outcome, money(run)) == ("ended", (0.063 * 4.2, 0.063 * 4.2, 1))


def test_a_run_that_accepts_nothing_has_no_ratio(simulate):
    run = simulate(policy=Places(), **four_nodes(across("refused")))
    assert [run.summary[key] for key in KEYS] == [0, 0, None]
    assert {row.revenue_cost_ratio for row in run.intervals()} == {None}


def test_each_interval_has_its_arrivals_and_what_was_held_during_it(simulate):
    requests = [
        across("r1", arrival_ms=50, lifetime_ms=100),
        across("refused", arrival_ms=100, lifetime_ms=10),
        chain("r2", "filter", arrival_ms=300, lifetime_ms=20),
    ]
    run = simulate(
        policy=Places("filter-c", "detect-a"), **four_nodes(*requests, metrics={"interval_ms": 100})
    )
    # The four instances hold 10 CPU. The first request adds 2.5, and the last 0.5.
    assert list(run.intervals()) == [
        (50, 100, 1, 1, 1, 4, 12.5, 1, 1.4, round(1 / 1.4, 6)),
        (100, 200, 1, 0, 0, 4, 11.25, 0, 0, round(1 / 1.4, 6)),
        (200, 300, 0, 0, 0, 4, 10, 0, 0, round(1 / 1.4, 6)),
        (300, 320, 1, 1, 1, 4, 10.5, 0.06, 0.06, round(1.06 / 1.46, 6)),
    ]


def test_chosen_intervals_are_few_alike_for_all_policies_and_add_up_to_the_summary(tmp_path):
    edges = set()
    for policy in ("rq-safe", "greedy-cpu"):
        overrides = {"workload.requests": 60, "workload.packets": 5, "workload.lifetime_ms": 700}
        run = run_scenario(load_scenario("flows", policy=policy, overrides=overrides), tmp_path / policy)
        rows, summary = list(run.intervals()), run.summary
        edges.add(tuple(row[:2] for row in rows))
        assert 32 <= len(rows) <= 64
        assert rows[1].until_ms - rows[1].from_ms == summary["interval_ms"]
        for key in ("arrivals", "accepted", "delivered", "revenue", "cost"):
            assert sum(getattr(row, key) for row in rows) == pytest.approx(summary[key])
        held_ms = sum(row.cpu_held_mean * (row.until_ms - row.from_ms) for row in rows)
        assert held_ms == pytest.approx(summary["cpu_held_ms"])
        assert rows[-1].revenue_cost_ratio == round(summary["revenue_cost_ratio"], 6)
    assert len(edges) == 1


def test_too_many_intervals_are_made_longer(simulate):
    run = simulate(**four_nodes(across(lifetime_ms=5000), metrics={"interval_ms": 0.1}))
    assert (run.summary["interval_ms"], len(list(run.intervals()))) == (0.4, 12_500)


def test_a_window_without_length_has_one_interval(simulate):
    run = simulate(**four_nodes(across(arrival_ms=1000, duration_ms=0)))
    assert list(run.intervals()) == [(1000, 1000, 1, 1, 1, 4, 10, 0, 0, None)]
