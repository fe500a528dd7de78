"""What `rqsafe explain` says of routes and bandwidth."""

import pytest
from helpers import EXAMPLES, trace_of, triangle
from thin_links import detour, flow

from rqsafe.orchestrator import Plan
from rqsafe.report import explain_request


def explained(run, request):
    return " ".join(explain_request(run, request).split())


class Given:
    def __init__(self, instance, *route):
        self.plan = Plan({"v1": instance}, routes={(None, "v1"): route})

    def propose(self, request, snapshot):
        return self.plan


def test_the_worked_example(simulate):
    run = simulate(EXAMPLES / "link-queue.yaml")
    text = explained(run, "r2")
    assert "(1,250 bytes and 1 Mbit/s at the ingress)" in text
    assert "1,250 2.00 ms 1.00 ms 1.00 ms a -> b" in text
    assert "625 1.00 ms 1.00 ms 0.00 ms b -> c" in text
    assert "a -> b 1 Mbit/s 9 Mbit/s 10 Mbit/s 1.00 ms b -> c 0.5 Mbit/s 4.5 Mbit/s 5 Mbit/s" in text
    assert "Detour" not in text
    trace = trace_of(run, "r2")
    parts = [each[f"{part}_ms"] for each in trace["segments"] for part in ("travel", "sending", "waiting")]
    assert sum(parts) == pytest.approx(trace["predicted"]["network_ms"])
    text = explained(run, "r3")
    assert "rejected (bandwidth)" in text
    assert (
        "lacked the 9 Mbit/s that its largest packets need: link was free bandwidth a -> b 8 Mbit/s" in text
    )


def test_a_detour_says_whether_the_shortest_path_was_full_or_slow(simulate):
    run = simulate(**detour(flow("r1", 7), flow("r2", 4), flow("r3", 1), flow("r4", 1), flow("r5", 1)))
    assert "the shortest path, a -> b, was full: a -> b had 3 Mbit/s left of the 4 Mbit/s" in explained(
        run, "r2"
    )
    assert "Detour" not in explained(run, "r3")
    # Two packets are ahead at a -> b, and one at a -> d: 5 ms either way. A third makes the detour faster.
    texts = explained(run, "r4") + explained(run, "r5")
    assert "was slower: 6.00 ms (sending 1.00, waiting 3.00) against 5.00 ms" in texts


def test_a_policys_own_route_is_shown_on_any_network_or_refused(simulate):
    run = simulate(**triangle(), policy=Given("filter-c", "a", "c"))
    assert "though the shortest path, a -> b -> c, had room and would take 2.00 ms against 3.00" in explained(
        run, "r1"
    )
    text = explained(simulate(**detour(flow("r1", 1)), policy=Given("compress-b", "a", "c", "b")), "r1")
    assert "rejected (illegal_route) The route from the sender to 'v1' goes from 'a' to 'c'" in text


def test_a_move_shows_its_new_route(simulate):
    events = [{"at_ms": 15, "event": "link_down", "link": ["a", "b"]}]
    run = simulate(**detour(flow("r1", 1, packets=9)), events=events)
    before, after = explained(run, "r1").split("Moved after")
    assert "a -> d -> b" not in before
    assert "1,250 4.00 ms 0.50 ms 0.00 ms a -> d -> b" in after


def test_a_run_without_bandwidth_says_nothing_of_links(simulate):
    text = explained(simulate(**triangle()), "r1")
    assert [word for word in ("Segments", "Mbit/s", "bytes") if word in text] == []
