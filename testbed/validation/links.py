"""Check the links: the survey of their delays and rates, and the waiting and the drops in their queues."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import fmean
from typing import Any

from rqsafe.orchestrator.model.bandwidth import Hop
from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.reader import Run
from rqsafe.topologies import TopologyError

from .evidence import Evidence
from .replay import Replayed, delay_distance
from .verdict import LINK_LIMIT_MS, RATE_LIMIT

# In wall time. The survey's largest frames then take 2 ms, and it cannot tell faster rates apart.
_FASTEST_SURVEYED_MBPS = 250.0


def wrong_links(run: Run) -> list[dict[str, Any]]:
    """The links whose survey differs from the model: those with a wrong delay first, and the worst first."""
    delays: dict[Hop, tuple[float, dict[str, Any]]] = {}
    for source, target, measured_ms in run.links():
        try:
            model_ms = run.scenario.infrastructure.topology.link_delay_ms(source, target)
        except TopologyError as error:
            raise RunFolderError(f"{run.folder / 'links.csv'} does not fit scenario.yaml: {error}") from error
        link = {"between": sorted((source, target)), "model_ms": model_ms, "measured_ms": measured_ms}
        delays[source, target] = math.inf if measured_ms is None else abs(measured_ms - model_ms), link
    worst: dict[frozenset[str], dict[str, Any]] = {}
    for hop, (off_ms, link) in sorted(delays.items(), key=lambda item: -item[1][0]):
        if off_ms > LINK_LIMIT_MS:
            worst.setdefault(frozenset(hop), link)
    try:
        # A run that was killed early has no rows of its survey.
        for _, hop, rates in sorted(_wrong_rates(run), key=lambda wrong: -wrong[0]) if delays else ():
            link = worst.setdefault(frozenset(hop), delays[hop][1])
            link |= {} if "model_mbps" in link else rates
    except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
        raise RunFolderError(
            f"{run.folder / 'summary.json'}: 'link_rates' does not fit scenario.yaml"
        ) from error
    return list(worst.values())


def queue_figures(evidence: Evidence, free: Replayed, ordered: Replayed) -> dict[str, Any]:
    """The run beside its replay, for each direction that requests used or that dropped a packet.

    The waits are those of the ordered replay, unless links dropped packets, which no order accounts for.
    """
    lost = {
        side: Counter(packet.loss for packet in packets.values())["link_queue_full"]
        for side, packets in (("measured", evidence.packets), ("replayed", free.packets))
    }
    overflowed = bool(any(lost.values()) or evidence.link_drops.total() or free.link_drops.total())
    replayed_ms = (free if overflowed else ordered).waits_ms
    measured_ms: dict[Hop, list[float]] = defaultdict(list)
    for crossings in evidence.crossings.values():
        for row in crossings:
            measured_ms[row.source, row.target].append(row.start_ms - row.arrive_ms)
    links = [
        {
            "source": hop[0],
            "target": hop[1],
            "crossings": len(measured_ms[hop]),
            "waiting_ms": {"measured": _mean(measured_ms[hop]), "replayed": _mean(replayed_ms[hop])},
            "dropped": {"measured": evidence.link_drops[hop], "replayed": free.link_drops[hop]},
        }
        for hop in (arc[:2] for arc in evidence.scenario.infrastructure.topology.limited_arcs)
        if measured_ms[hop] or evidence.link_drops[hop] or free.link_drops[hop]
    ]
    return {
        "links": links,
        "packets_lost": lost,
        "overflowed": overflowed,
        "delay_distance": delay_distance(evidence, free),
    }


def _wrong_rates(run: Run) -> Iterator[tuple[float, Hop, dict[str, Any]]]:
    arcs = run.scenario.infrastructure.topology.arcs
    for row in run.summary.get("link_rates", ()):
        hop, measured_mbps = (row["source"], row["target"]), float(row["measured_mbps"])
        fastest_mbps, model_mbps = (
            _FASTEST_SURVEYED_MBPS * run.summary["time_scale"],
            arcs[hop].bandwidth_mbps,
        )
        if (off := abs(min(measured_mbps, fastest_mbps) / min(model_mbps, fastest_mbps) - 1)) > RATE_LIMIT:
            yield off, hop, {**row, "model_mbps": model_mbps}


def _mean(values: list[float]) -> float | None:
    return fmean(values) if values else None
