"""Networks by name, from the topohub package."""

import difflib
import json
from collections import Counter
from functools import lru_cache
from importlib import resources
from pathlib import Path
from typing import Any

from .network import KM_PER_MS, Demand, Link, Topology, TopologyError


@lru_cache(maxsize=16)
def load_topology(name: str) -> Topology:
    """Load `germany50`, `sndlib/polska`, `topozoo/Aarnet` and the like, in any letter case."""
    # topohub.get() would decode with the locale's encoding and leave the file open.
    data = json.loads(_find(name).read_bytes())
    names = _node_names(data["nodes"])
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
    if Path(name).is_file():
        raise TopologyError(
            f"{name} is a file, and topologies are read by their topohub name; "
            "write your own network under the scenario's 'topology' key"
        )
    close = difflib.get_close_matches(wanted, files, n=1)
    hint = f"did you mean {close[0]!r}?" if close else "names look like 'germany50' or 'topozoo/Aarnet'"
    raise TopologyError(f"unknown topology {name!r}; {hint}")


def _node_names(nodes: list[dict[str, Any]]) -> dict[str, str]:
    uses = Counter(node.get("name") for node in nodes)
    names = {}
    for node in nodes:
        key, name = str(node["id"]), node.get("name")
        names[key] = key if not name else str(name) if uses[name] == 1 else f"{name}#{key}"
    return names
