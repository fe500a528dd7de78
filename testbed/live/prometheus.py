"""A live run's state in Prometheus's text format."""

from collections.abc import Iterator, Mapping, Sequence

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector

from .views import Json

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_COUNTERS = {
    "arrivals": ("requests", "Requests that were decided"),
    "accepted": ("requests_accepted", "Requests that passed the commit check"),
    "delivered": ("requests_delivered", "Ended requests with 95% of their packets in budget"),
    "packets_sent": ("packets", "Packets that have arrived or are lost"),
    "packets_lost": ("packets_lost", "Packets that are lost"),
    "jobs_dropped": ("jobs_dropped", "Jobs that found a queue full"),
}
_AFTER_WARM_UP = {
    "warm_up_requests": ("warm_up_requests", "Requests that arrived during the warm-up"),
    "arrivals": ("counted_requests", "Requests that arrived after the warm-up"),
    "accepted": ("counted_requests_accepted", "Accepted requests that arrived after the warm-up"),
    "delivered": ("counted_requests_delivered", "Delivered requests that arrived after the warm-up"),
    "revenue": ("revenue", "Resources that those requests asked for, times model seconds"),
    "cost": ("cost", "Resources that those requests used, with bandwidth on each link, times model seconds"),
}
_BY_CAUSE = (
    ("rejections", "requests_rejected", "Rejected requests", "reason", "bandwidth"),
    ("losses", "packets_lost_by_cause", "Packets that are lost", "cause", "link_queue_full"),
    ("refusals", "actions_refused", "Actions of reviews that were refused", "reason", None),
)
_GAUGES = (
    ("node", "cpu_capacity", "cpu_capacity", 1, "The node's CPU"),
    ("node", "cpu_reserved", "cpu_reserved", 1, "CPU that the ledger holds"),
    ("node", "cpu_live", "cpu_live", 1, "CPU of the workers that were lately busy"),
    ("node", "memory_capacity", "memory_capacity", 1, "The node's memory, where it has a limit"),
    ("node", "memory_reserved", "memory_reserved", 1, "Memory that its running instances hold"),
    ("instance", "kept", "kept", 1, "Whether a review has started it, so that it runs until one stops it"),
    ("instance", "stopping", "stopping", 1, "Whether a review has stopped it, and it still drains"),
    ("instance", "available", "available", 1, "Whether it is a candidate"),
    ("instance", "running", "running", 1, "Whether it is warm or starting"),
    ("instance", "jobs", "jobs", 1, "Jobs at it, and first packets on their way"),
    ("instance", "waiting_ms", "waiting_seconds", 0.001, "The waiting estimate, in model time"),
)
_BYTES_PER_MBIT = 1e6 / 8  # Prometheus counts in bytes.
_LINK_FIGURES = (
    (GaugeMetricFamily, "up", "up", 1, "Whether the orchestrator takes it to be up"),
    (GaugeMetricFamily, "bandwidth_mbps", "bandwidth_bytes_per_second", _BYTES_PER_MBIT, "Its bandwidth"),
    (GaugeMetricFamily, "reserved_mbps", "reserved_bytes_per_second", _BYTES_PER_MBIT, "What requests hold"),
    (GaugeMetricFamily, "waiting_ms", "waiting_seconds", 0.001, "Model time until its queue is empty"),
    (GaugeMetricFamily, "busy_share", "busy_ratio", 1, "The share of the recent window in which it sent"),
    (GaugeMetricFamily, "packets_waiting", "packets_waiting", 1, "Packets in its queue"),
    (CounterMetricFamily, "packets_sent", "packets_sent", 1, "Packets that it sent, background ones too"),
    (CounterMetricFamily, "bytes_sent", "sent_bytes", 1, "Bytes that it sent, background ones too"),
    (CounterMetricFamily, "packets_dropped", "packets_dropped", 1, "Packets that found its queue full"),
)
_SUMMARIES = {"decision": "Wall time of a decision", "packet_delay": "Delay of a packet, in model time"}


class _StateCollector(Collector):
    def __init__(self, state: Json, totals: Mapping[str, tuple[int, float]]) -> None:
        self._state, self._totals = state, totals

    def collect(self) -> Iterator[Metric]:
        state = self._state
        for key, (name, meaning) in _COUNTERS.items():
            yield CounterMetricFamily(f"rqsafe_{name}", meaning, state[key])
        links = [link for link in state["links"] if link["bandwidth_mbps"] is not None]
        for key, name, meaning, label, of_links in _BY_CAUSE:
            counter = CounterMetricFamily(f"rqsafe_{name}", meaning, labels=[label])
            # Prometheus sees a counter's first rise only if it was there before, at 0.
            for cause, count in (({of_links: 0} if links and of_links else {}) | state[key]).items():
                counter.add_metric([cause], count)
            yield counter
        yield GaugeMetricFamily("rqsafe_requests_active", "Requests that hold CPU", len(state["active"]))
        yield GaugeMetricFamily("rqsafe_model_time_seconds", "Model time", state["now_ms"] / 1000)
        yield GaugeMetricFamily("rqsafe_lag_seconds", "Model time still to catch up", state["lag_ms"] / 1000)
        yield from _cost(state["cost"])
        yield from _after_warm_up(state["metrics"])
        yield _actions(state["actions"])
        for label, key, name, factor, meaning in _GAUGES:
            # Prometheus gives `instance` to the scraped server, and renames ours.
            labels = [label, "vnf_instance"] if label == "instance" else [label]
            gauge = GaugeMetricFamily(f"rqsafe_{label}_{name}", meaning, labels=labels)
            for subject, figures in state[f"{label}s"].items():
                if figures.get(key) is not None:
                    gauge.add_metric([subject] * len(labels), figures[key] * factor)
            yield gauge
        yield from _links(links)
        for name, (count, total_ms) in self._totals.items():
            yield SummaryMetricFamily(f"rqsafe_{name}_seconds", _SUMMARIES[name], count, total_ms / 1000)


def _links(links: Sequence[Json]) -> Iterator[Metric]:
    for family, key, name, factor, meaning in _LINK_FIGURES if links else ():
        metric = family(f"rqsafe_link_{name}", meaning, labels=["source", "target"])
        for link in links:
            if link[key] is not None:
                metric.add_metric([link["source"], link["target"]], link[key] * factor)
        yield metric


def _cost(cost: Json) -> Iterator[Metric]:
    yield GaugeMetricFamily("rqsafe_instances", "Instances that run or are starting", cost["instances"])
    yield GaugeMetricFamily("rqsafe_cpu_held", "CPU that the ledger holds on all nodes", cost["cpu_held"])
    for name, what in (("instance", "Running instances"), ("cpu_held", "CPU held")):
        meaning = f"{what}, integrated over model time"
        yield CounterMetricFamily(f"rqsafe_{name}_seconds", meaning, cost[f"{name}_ms_total"] / 1000)


def _after_warm_up(figures: Json) -> Iterator[Metric]:
    for key, (name, meaning) in _AFTER_WARM_UP.items():
        yield CounterMetricFamily(f"rqsafe_{name}", meaning, figures[key])
    if (ratio := figures["revenue_cost_ratio"]) is not None:
        yield GaugeMetricFamily("rqsafe_revenue_cost_ratio", "All revenue so far, over all cost", ratio)


def _actions(counts: Json) -> Metric:
    counter = CounterMetricFamily("rqsafe_actions", "Actions of reviews that were done", labels=["action"])
    for action in ("move", "start", "stop"):
        counter.add_metric([action], counts[f"{action}s"])
    return counter


def render_metrics(state: Json, totals: Mapping[str, tuple[int, float]]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StateCollector(state, totals))
    return generate_latest(registry)
