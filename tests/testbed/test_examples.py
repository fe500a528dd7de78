"""The worked answers in the examples' headers."""

from helpers import EXAMPLES, delays_ms, trace_of


def test_order_swap(simulate):
    run = simulate(EXAMPLES / "order-swap.yaml")
    trace = trace_of(run)
    assert sorted(trace["edges"]) == [["v1", "v3"], ["v2", "v4"], ["v3", "v2"]]
    assert (trace["predicted_ms"], delays_ms(run)) == (19, [19])


def test_order_swap_without_reordering(simulate):
    trace = trace_of(simulate(EXAMPLES / "order-swap.yaml", "orchestrator.order_aware=false"))
    assert (trace["accepted"], trace["reason"], trace["predicted_ms"]) == (False, "delay", 29)


def test_queue_detour(simulate):
    run = simulate(EXAMPLES / "queue-detour.yaml")
    trace = trace_of(run)
    assert (trace["placement"]["v2"], trace["predicted_ms"], delays_ms(run)) == ("detect-far", 9, [9])


def test_queue_detour_when_blind_to_queues(simulate):
    trace = trace_of(simulate(EXAMPLES / "queue-detour.yaml", "orchestrator.queue_aware=false"))
    assert trace["attempts"][0]["stages"][1]["chosen"] == "detect-near"
    assert (trace["accepted"], trace["reason"], trace["predicted_ms"]) == (False, "delay", 46)


def test_branch_merge(simulate):
    run = simulate(EXAMPLES / "branch-merge.yaml")
    trace = trace_of(run)
    assert (len(trace["actions"]), trace["predicted_ms"], delays_ms(run)) == (1, 13, [13, 14, 16])
    assert [run.summary[key] for key in ("accepted", "delivered", "broken_promise_ratio")] == [1, 0, 1]


def test_cold_start(simulate):
    run = simulate(EXAMPLES / "cold-start.yaml")
    assert (trace_of(run)["predicted_ms"], delays_ms(run)) == (25, [22])
    assert trace_of(run, "r2")["reason"] == "cpu"
    assert max(row.node_cpu_reserved for row in run.telemetry()) == 6


def test_link_queue(simulate):
    run = simulate(EXAMPLES / "link-queue.yaml")
    assert (delays_ms(run), trace_of(run, "r3")["reason"]) == ([6, 7], "bandwidth")
    assert [row for row in run.crossings() if row.request == "r2"] == [
        ("r2", 0, 0, "a", "b", 1250, 0, 1, 2),
        ("r2", 0, 1, "b", "c", 625, 5, 5, 6),
    ]
