"""Make a network of what a file lists, and note every assumption on the way."""

import difflib
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product

from rqsafe.common.terms import Term, Vocabulary
from rqsafe.common.text import InputError
from rqsafe.topologies.network import Demand, Link, TopologyData, connected_components

from .attributes import (
    CPU,
    DELAY,
    LABEL,
    LARGEST_VALUE,
    LENGTH,
    NODE_TYPE,
    VOLUME,
    Attributes,
    unused_numbers,
)
from .capacities import link_bandwidths
from .delays import link_delays_ms
from .directions import link_arcs
from .geometry import find_positions
from .listing import MAX_LINKS, Coordinates, Listing, check_size

_MAX_NAME = 900  # So that `label#id` stays within the 1,000 characters that a scenario allows a name.
_DELAY_DECIMALS = 9  # Rounding removes the noise of floating point, which may differ between machines.


def interpret(
    listing: Listing, vocabulary: Vocabulary, coordinates: Coordinates | None = None
) -> TopologyData:
    """Raises `InputError` for a listing that is no usable network."""
    nodes, notes = _nodes(listing, vocabulary), list(listing.notes)
    names = _names({key: each.text(LABEL) for key, each in nodes.items()}, notes)
    layout = find_positions(listing, nodes, coordinates)
    records = [Attributes(each, vocabulary, listing.graph) for each in listing.links if len({*each.ends}) > 1]
    delays_ms = link_delays_ms(listing, records, layout, notes)
    if not listing.is_exact:
        delays_ms = [round(delay_ms, _DELAY_DECIMALS) for delay_ms in delays_ms]
    links = [
        Link(names[each.ends[0]], names[each.ends[1]], ms)
        for each, ms in zip(records, delays_ms, strict=True)
    ]
    if len(nodes) > 1 and not links and not listing.is_exact:
        raise InputError(f"{listing.source}: it has {len(nodes)} nodes and no link between any two")

    node_cpu = {names[key]: cpu for key, each in nodes.items() if (cpu := each.amount(CPU)) is not None}
    cpu_names = sorted(
        {found.name for each in nodes.values() if (found := vocabulary.find(CPU, each.values))}
    )
    if loops := len(listing.links) - len(records):
        notes.append(f"{loops} self loops are dropped")
    capacity_notes: list[str] = []
    bandwidths = link_bandwidths(listing, records, vocabulary, capacity_notes)
    arcs = link_arcs(listing, records, links, bandwidths, notes)
    if instant := len({frozenset(link[:2]) for link in links if not link.delay_ms}):
        notes.append(f"{instant} links have a delay of 0")
    notes += capacity_notes
    for count, note in (
        (len(node_cpu), f"nodes have a capacity, which is taken as their CPU ({', '.join(cpu_names)})"),
        (len(nodes) - len(layout.points) if layout.points else 0, "nodes have no coordinates"),
    ):
        if count:
            notes.append(f"{count} {note}")
    demands = _listed_demands(listing, vocabulary, notes)
    demands = _demands_by_node_type(nodes, notes, listed=demands)
    demands = [Demand(names[a], names[b], volume) for a, b, volume in demands]
    notes += [*_unused("links", records, DELAY, LENGTH), *_unused("nodes", list(nodes.values()), CPU)]
    vocabulary.require_applied(
        listing.source, (name for each in (*listing.links, *listing.nodes) for name in each.attributes)
    )
    positions = {names[key]: point for key, point in layout.points.items()}
    ids = {key: names[node] for key, node in listing.earlier_ids.items() if node in names}
    ids |= {key: name for key, name in names.items() if key != name}
    node_names = list(names.values())
    notes += components_notes(node_names, links)
    return TopologyData(node_names, links, demands, positions, node_cpu, ids, notes, arcs)


def components_notes(nodes: Sequence[str], links: Sequence[Link]) -> list[str]:
    """A note if the network is not connected."""
    if len(parts := connected_components(nodes, links)) <= 1:
        return []
    return [f"it has {len(parts)} parts; pools and workloads use the largest, of {len(parts[0])} nodes"]


def _unused(kind: str, records: Sequence[Attributes], wanted: Term, *instead: Term) -> list[str]:
    """A note on unused numbers. If no record has the `wanted` term, it also says how to choose it."""
    if not (names := unused_numbers(records)):
        return []
    note, meaning = f"these numbers of the {kind} are not used: {names}", wanted.meaning
    if any(each.has(term) for each in records for term in (wanted, *instead)):
        return [note]
    keys = f"topology.attributes.{meaning}=NAME, or --attribute {meaning}=NAME in `rqsafe topology`"
    return [f"{note}; if one is the {meaning}, say so with {keys}"]


def _nodes(listing: Listing, vocabulary: Vocabulary) -> dict[str, Attributes]:
    """The nodes by id, after checking the ids of nodes, links and demands."""
    check_size(listing.source, len(listing.nodes), len(listing.links))
    if not listing.nodes:
        raise InputError(f"{listing.source} has no nodes")
    nodes: dict[str, Attributes] = {}
    for node in listing.nodes:
        key, attributes = node.ends[0], Attributes(node, vocabulary)
        if key in nodes:
            raise InputError(f"{node.place}: the node id {key!r} is used twice; give each node its own")
        if not key or len(key + (attributes.text(LABEL) or "")) > _MAX_NAME:
            raise InputError(f"{node.place}: a node's id and label have 1 to {_MAX_NAME} characters")
        nodes[key] = attributes
    for record in (*listing.links, *listing.demands):
        for end in record.ends:
            if end not in nodes:
                close = difflib.get_close_matches(end[:100], nodes, n=1)
                fix = f"did you mean {close[0]!r}?" if close else "list it among the nodes"
                raise InputError(f"{record.place}: unknown node {end[:100]!r}; {fix}")
    return nodes


def _names(labels: Mapping[str, str | None], notes: list[str]) -> dict[str, str]:
    """Each node's name by id: its label, `label#id` if the label is repeated, or its id if it has none.

    Should those names collide, every label gets its id, and failing that the ids alone are the names.
    """
    uses = Counter(labels.values())
    names = {
        key: key if label is None else label if uses[label] == 1 else f"{label}#{key}"
        for key, label in labels.items()
    }
    if len(set(names.values())) < len(names):
        names = {key: key if label is None else f"{label}#{key}" for key, label in labels.items()}
    if len(set(names.values())) < len(names):
        names = {key: key for key in labels}
    if uses[None] < len(labels) and (renamed := sum(names[key] != label for key, label in labels.items())):
        notes.append(f"{renamed} nodes have no label of their own, so their id is part of their name")
    return names


def _listed_demands(listing: Listing, vocabulary: Vocabulary, notes: list[str]) -> list[Demand]:
    """The file's own demands, between node ids."""
    demands = []
    for record in listing.demands:
        source, target = record.ends
        volume = Attributes(record, vocabulary).amount(VOLUME)
        if volume and (source != target or listing.is_exact):
            demands.append(Demand(source, target, volume))
    left_out = len(listing.demands) - len(demands)
    if not listing.is_exact:
        totals: dict[tuple[str, str], float] = {}
        for source, target, volume in demands:
            totals[source, target] = min(totals.get((source, target), 0.0) + volume, LARGEST_VALUE)
        if len(demands) > len(totals):
            notes.append(f"{len(demands) - len(totals)} demands repeat a pair, and are added to it")
        demands = [Demand(*pair, volume) for pair, volume in totals.items()]
    if left_out:
        notes.append(f"{left_out} demands are empty or stay on one node, and are left out")
    return demands


def _demands_by_node_type(
    nodes: Mapping[str, Attributes], notes: list[str], listed: list[Demand]
) -> list[Demand]:
    """coord-sim marks nodes as Ingress and Egress. Unless demands are `listed`, each such pair gets one."""
    roles = {key: (each.text(NODE_TYPE) or "").lower() for key, each in nodes.items()}
    ingress, egress = ([key for key in nodes if roles[key] == role] for role in ("ingress", "egress"))
    if listed or not ingress or len(ingress) * len(egress or nodes) > MAX_LINKS:
        return listed
    ends = f"the {len(egress)} of type Egress" if egress else "the others"
    notes.append(f"generated requests run between the {len(ingress)} nodes of type Ingress and {ends}")
    return [Demand(a, b, 1.0) for a, b in product(ingress, egress or nodes) if a != b]
