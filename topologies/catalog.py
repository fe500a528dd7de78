"""Networks by name, from the topohub package, or from a file."""

import difflib
import json
import os
from collections.abc import Mapping
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

from rqsafe.common.text import InputError, read_bytes

from .formats import has_network_suffix, read_listing
from .formats.node_link import node_link_listing
from .meaning.attributes import network_vocabulary
from .meaning.interpret import interpret
from .meaning.listing import Coordinates
from .network import TopologyError
from .topology import Topology


def load_topology(
    name: str | os.PathLike[str],
    *,
    coordinates: Coordinates | None = None,
    attributes: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    capacities: bool = False,
) -> Topology:
    """Load a file, or a name such as `germany50` or `topozoo/Aarnet`, in any letter case.

    The other arguments supply what the file leaves out or has wrong. `coordinates` is `degrees` or `planar`.
    `attributes` says which attribute has a meaning, as in `{"delay": "PR"}`, and `units` gives the unit of
    its values, as in `{"delay": "us"}`. With `capacities`, links get the bandwidths that the file gives them.
    A network that cannot be found or used raises `TopologyError`.
    """
    name = os.fspath(name)
    try:
        if os.path.exists(name) and not os.path.isdir(name):
            vocabulary = network_vocabulary(attributes, units, capacities)
            listing = read_listing(read_bytes(Path(name)), name, vocabulary)
            return Topology(**interpret(listing, vocabulary, coordinates)._asdict())
        if capacities:
            _find(name)
            raise InputError(
                f"{name}: TopoHub's networks have no capacities; give SNDlib's or the Topology Zoo's "
                "own file, or set topology.bandwidth_mbps to a number"
            )
        if attributes or units:
            return _from_topohub(name, coordinates, attributes, units)
        return _from_topohub_cached(name, coordinates)
    except InputError as error:
        raise TopologyError(str(error)) from error


def _from_topohub(
    name: str,
    coordinates: Coordinates | None,
    attributes: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Topology:
    # topohub.get() would decode with the locale's encoding and leave the file open.
    data = json.loads(_find(name).read_bytes())
    for link in data["edges"]:
        for key in ("ecmp_fwd", "ecmp_bwd"):  # Loads that TopoHub has worked out, and no part of the network.
            link.pop(key, None)
    listing = node_link_listing(data, name)
    listing.graph["dist_unit"] = "km"
    return Topology(**interpret(listing, network_vocabulary(attributes, units), coordinates)._asdict())


# A study loads the same few networks for each of its runs, which then also share the paths found so far.
_from_topohub_cached = lru_cache(maxsize=16)(_from_topohub)


@cache
def topohub_files() -> dict[str, Path]:
    spec = find_spec("topohub")  # Importing it would load much that we do not need.
    root = Path(spec.origin if spec and spec.origin else "").parent / "data"
    return {path.relative_to(root).with_suffix("").as_posix(): path for path in sorted(root.rglob("*.json"))}


def _find(name: str) -> Path:
    """TopoHub's file for a name, which may leave out the collection."""
    files = topohub_files()
    spellings = {key.lower(): key for key in files}
    # A bare name that two collections share means SNDlib's, which has demands.
    for group in ("sndlib", "topozoo", "backbone", "caida"):
        for key in files:
            if key.startswith(f"{group}/"):
                spellings.setdefault(key.lower().removeprefix(f"{group}/"), key)
    wanted = name.strip().lower()
    if wanted in spellings:
        return files[spellings[wanted]]
    if os.path.isdir(name):
        raise InputError(f"{name} is a folder; give one file in it")
    if has_network_suffix(wanted):
        raise InputError(f"{name}: no such file")
    close = [spellings[key][-len(key) :] for key in difflib.get_close_matches(wanted[:100], spellings, n=3)]
    hint = f"did you mean {' or '.join(map(repr, close))}?" if close else "names look like 'topozoo/Aarnet'"
    raise InputError(f"no such file, and unknown topology {name!r}; {hint}")
