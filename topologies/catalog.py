"""Networks by name, from the topohub package, or from a file."""

import difflib
import json
import os
from functools import lru_cache
from importlib import resources
from pathlib import Path

from .graph_file import read_graph_file, unique_names
from .network import KM_PER_MS, Demand, Link, Topology, TopologyError


def load_topology(name: str) -> Topology:
    """Load a GraphML or GML file, or a name such as `germany50` or `topozoo/Aarnet`, in any letter case."""
    return read_graph_file(Path(name)) if os.path.isfile(name) else _from_topohub(name)


@lru_cache(maxsize=16)
def _from_topohub(name: str) -> Topology:
    # topohub.get() would decode with the locale's encoding and leave the file open.
    data = json.loads(_find(name).read_bytes())
    names = unique_names({str(node["id"]): node.get("name") for node in data["nodes"]})
    assumptions = [f"link delay is length at {KM_PER_MS:g} km per ms"]
    if renamed := sum(names[str(node["id"])] != node.get("name") for node in data["nodes"]):
        assumptions.append(f"{renamed} nodes have no name of their own, so their id is part of it")
    return Topology(
        names.values(),
        (
            Link(names[str(edge["source"])], names[str(edge["target"])], round(edge["dist"] / KM_PER_MS, 9))
            for edge in data["edges"]
        ),
        demands=(
            Demand(names[source], names[target], float(volume))
            for source, row in data["graph"].get("demands", {}).items()
            for target, volume in row.items()
            if volume > 0 and source != target
        ),
        positions={names[str(node["id"])]: tuple(node["pos"]) for node in data["nodes"] if "pos" in node},
        assumptions=assumptions,
    )


def _find(name: str) -> Path:
    root = Path(str(resources.files("topohub") / "data"))
    files = {path.relative_to(root).with_suffix("").as_posix().lower(): path for path in root.rglob("*.json")}
    # A bare name that two collections share means SNDlib's, which has demands.
    for group in ("sndlib", "topozoo", "backbone"):
        for key in sorted(key for key in files if key.startswith(f"{group}/")):
            files.setdefault(key.removeprefix(f"{group}/"), files[key])
    wanted = name.strip().lower()
    if wanted in files:
        return files[wanted]
    close = difflib.get_close_matches(wanted, files, n=1)
    hint = f"did you mean {close[0]!r}?" if close else "names look like 'germany50' or 'topozoo/Aarnet'"
    raise TopologyError(f"no such file, and unknown topology {name!r}; {hint}")
