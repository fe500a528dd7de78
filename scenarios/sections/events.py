"""A scenario's events: links, nodes and instances that fail and return, and surges of background load."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rqsafe.orchestrator.model.resources import Instance
from rqsafe.scenarios.spec.schema import EventSpec, Problem, unknown
from rqsafe.topologies import Topology

from .requests import Names

Span = tuple[float, float]  # A time in ms. It includes its start, and not its end.
Ends = frozenset[str]  # The two nodes of a link.

_SUBJECTS = ("link", "node", "instance")
_RATES = ("background_pps", "background_load")


class Incident(NamedTuple):
    """One outage or surge, and all that it touches."""

    kind: str  # link, node, instance or surge.
    subject: str
    start_ms: float
    end_ms: float
    links: frozenset[Ends] = frozenset()
    instances: frozenset[str] = frozenset()

    @property
    def event(self) -> str:
        return "surge" if self.kind == "surge" else f"{self.kind}_down"

    @property
    def end_event(self) -> str:
        return "surge_over" if self.kind == "surge" else f"{self.kind}_up"


class Timeline(NamedTuple):
    """All that the events cause. Back ends may read ahead in it, but the orchestrator may not."""

    incidents: Sequence[Incident] = ()
    link_outages: Mapping[Ends, Sequence[Span]] = {}
    instance_outages: Mapping[str, Sequence[Span]] = {}
    surges: Mapping[str, Sequence[tuple[float, float, float]]] = {}  # A span and its jobs a second.


def with_node_names(spec: EventSpec, nodes: Names) -> EventSpec:
    """Each node that is known by another spelling, or by its id, gets its name."""
    link = spec.link and tuple(nodes.get(end) or end for end in spec.link)
    return spec.model_copy(update={"link": link, "node": spec.node and (nodes.get(spec.node) or spec.node)})


def resolve_events(
    specs: Sequence[EventSpec], topology: Topology, instances: Mapping[str, Instance]
) -> Timeline:
    incidents: list[Incident] = []
    surges = defaultdict(list)
    latest: dict[tuple[str, object], int] = {}  # Each subject's latest outage.
    for index, spec in sorted(enumerate(specs), key=lambda pair: pair[1].at_ms):
        try:
            incident = _incident(spec, topology, instances)
            if incident.kind == "surge":
                for key in incident.instances:
                    kind = instances[key].type
                    load_pps = (spec.background_load or 0.0) * kind.workers * 1000 / kind.service_ms
                    surges[key].append((incident.start_ms, incident.end_ms, spec.background_pps or load_pps))
                incidents.append(incident)
                continue
            subject = incident.kind, frozenset(spec.link) if spec.link else incident.subject
            is_down = subject in latest and incidents[latest[subject]].end_ms > spec.at_ms
            if is_down == spec.event.endswith("_down"):
                state = "down already" if is_down else "not down"
                raise Problem(("event",), f"the {incident.kind} is {state} at {spec.at_ms:g} ms")
        except Problem as problem:
            raise Problem(("events", index, *problem.location), str(problem)) from problem
        if is_down:
            incidents[latest[subject]] = incidents[latest[subject]]._replace(end_ms=spec.at_ms)
        else:
            latest[subject] = len(incidents)
            incidents.append(incident)

    link_spans, instance_spans = defaultdict(list), defaultdict(list)
    incidents = [each for each in incidents if each.end_ms > each.start_ms]
    for incident in incidents:
        for ends in incident.links:
            link_spans[ends].append((incident.start_ms, incident.end_ms))
        for key in incident.instances if incident.kind != "surge" else ():
            instance_spans[key].append((incident.start_ms, incident.end_ms))
    return Timeline(
        incidents,
        {ends: list(_merged(spans)) for ends, spans in link_spans.items()},
        {key: list(_merged(spans)) for key, spans in instance_spans.items()},
        dict(surges),
    )


def _incident(spec: EventSpec, topology: Topology, instances: Mapping[str, Instance]) -> Incident:
    kind = spec.event.partition("_")[0]
    _check_keys(spec, kind)
    span = spec.at_ms, spec.at_ms + (spec.duration_ms or math.inf)
    for key, names, known in (
        ("link", spec.link or (), topology.numbers),
        ("node", [spec.node], topology.numbers),
        ("instance", [spec.instance], instances),
    ):
        for name in names:
            if name is not None and name not in known:
                raise Problem((key,), unknown("instance" if key == "instance" else "node", name, known))
    if spec.link:
        if not topology.directions(*spec.link):
            raise Problem(("link",), "no link between {!r} and {!r}".format(*spec.link))
        return Incident(kind, " - ".join(spec.link), *span, links=frozenset([frozenset(spec.link)]))

    chosen = [each for key, each in instances.items() if spec.instance in (None, key)]
    chosen = [each for each in chosen if spec.node in (None, each.node)]
    if kind == "surge" and not (chosen := [each for each in chosen if each.warm]):
        raise Problem((), "only a warm instance serves background jobs, and this surge reaches none")
    links = (frozenset(link[:2]) for link in topology.links if kind == "node" and spec.node in link[:2])
    subject = spec.instance or spec.node or "all"
    return Incident(kind, subject, *span, frozenset(links), frozenset(each.id for each in chosen))


def _check_keys(spec: EventSpec, kind: str) -> None:
    given = spec.model_dump(exclude_none=True, exclude={"at_ms", "event"})
    allowed = {"node", "instance", *_RATES} if kind == "surge" else {kind}
    for key in given:
        if key not in allowed and (key != "duration_ms" or spec.event.endswith("_up")):
            raise Problem((key,), f"{spec.event} takes no {key!r}")
    if kind != "surge" and kind not in given:
        raise Problem((), f"say which {kind}, with the key {kind!r}")
    if kind == "surge" and len(given.keys() & _RATES) != 1:
        raise Problem((), "give a surge either 'background_pps' or 'background_load'")
    if len(given.keys() & _SUBJECTS) > 1:
        raise Problem((), "give a surge an 'instance' or a 'node', or neither for all warm instances")


def _merged(spans: Iterable[Span]) -> Iterator[Span]:
    """Merge spans that overlap, as a node's outage may with those of its links and instances."""
    (start_ms, end_ms), *rest = sorted(spans)
    for span in rest:
        if span[0] > end_ms:
            yield start_ms, end_ms
            start_ms = span[0]
        end_ms = max(end_ms, span[1])
    yield start_ms, end_ms
