"""Networks from GraphML and GML files with latitudes and longitudes, such as the Topology Zoo's."""

import codecs
import math
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from .network import KM_PER_MS, Link, Topology, TopologyError

MAX_BYTES = 64 * 2**20
_EARTH_RADIUS_KM = 6371.0

Position = tuple[float, float]  # Longitude and latitude.


def read_graph_file(path: Path) -> Topology:
    graph = _parse(path)
    if not graph:
        raise TopologyError(f"{path} has no nodes")
    names = unique_names({key: data.get("label") for key, data in graph.nodes(data=True)})
    positions = {
        names[key]: position
        for key, data in graph.nodes(data=True)
        if (position := _position(path, key, data))
    }
    delays_ms = [
        (names[a], names[b], _delay_ms(path, data, positions.get(names[a]), positions.get(names[b])))
        for a, b, data in graph.edges(data=True)
        if a != b
    ]
    assumptions = [f"link delay is LinkDelay, else the great-circle distance at {KM_PER_MS:g} km per ms"]
    typical_ms = median([delay_ms for _, _, delay_ms in delays_ms if delay_ms] or [0.0])
    if unknown := sum(delay_ms is None for _, _, delay_ms in delays_ms):
        if unknown == len(delays_ms):
            raise TopologyError(f"{path}: no link has a LinkDelay, or a Latitude and Longitude at both ends")
        assumptions.append(
            f"{unknown} links have neither, and get the median delay above 0: {typical_ms:.3g} ms"
        )
    links = [
        Link(a, b, round(typical_ms if delay_ms is None else delay_ms, 9)) for a, b, delay_ms in delays_ms
    ]
    if merged := graph.number_of_edges() - len({frozenset(link[:2]) for link in links}):
        assumptions.append(f"{merged} parallel links and self loops are left out")
    return Topology(names.values(), links, positions=positions, assumptions=assumptions)


def unique_names(labels: Mapping[Any, Any]) -> dict[Any, str]:
    """A node without a label of its own gets its id, or its id after its label."""
    uses = Counter(map(str, labels.values()))
    names = {
        key: str(key) if label in (None, "") else str(label) if uses[str(label)] == 1 else f"{label}#{key}"
        for key, label in labels.items()
    }
    return (
        names
        if len(set(names.values())) == len(names)
        else {key: f"{name}#{key}" for key, name in names.items()}
    )


def _parse(path: Path) -> Any:
    kind = path.suffix.lower()
    if kind not in (".graphml", ".gml"):
        raise TopologyError(
            f"{path}: a topology file is .graphml or .gml; or list it under the scenario's 'topology'"
        )
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"it is larger than {MAX_BYTES // 2**20} MiB")
        # An editor that saves as UTF-16 leaves the declared encoding as it was, so the mark decides.
        text = data.decode("utf-16") if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else None
        if kind == ".graphml":
            if b"<!ENTITY" in data.replace(b"\0", b""):
                raise ValueError("it declares XML entities")
            return nx.parse_graphml(text or data, force_multigraph=True)
        # The Zoo repeats labels, and has parallel links without saying so.
        text = re.sub(r"(?m)^\s*multigraph\s+\d\s*$", "", text or data.decode("utf-8-sig"))
        return nx.parse_gml(re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1), label=None)
    except OSError as error:
        raise TopologyError(f"{path}: {error.strerror}") from error
    except (
        nx.NetworkXError,
        ParseError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise TopologyError(f"{path} cannot be read as {kind[1:]}: {error}") from error


def _position(path: Path, node: object, data: Mapping[str, Any]) -> Position | None:
    if "Longitude" not in data or "Latitude" not in data:
        return None
    longitude, latitude = _number(data["Longitude"]), _number(data["Latitude"])
    if not (abs(longitude) <= 360 and abs(latitude) <= 90):
        raise TopologyError(f"{path}: the Longitude and Latitude of node {node} are not degrees")
    return longitude, latitude


def _delay_ms(
    path: Path, link: Mapping[str, Any], one: Position | None, other: Position | None
) -> float | None:
    if "LinkDelay" not in link:
        return _distance_km(one, other) / KM_PER_MS if one and other else None
    if not 0 <= (delay_ms := _number(link["LinkDelay"])) <= 1e12:
        raise TopologyError(f"{path}: the LinkDelay {link['LinkDelay']!r} is no number of milliseconds")
    return delay_ms


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _distance_km(one: Position, other: Position) -> float:
    x1, y1, x2, y2 = map(math.radians, (*one, *other))
    haversine = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))
