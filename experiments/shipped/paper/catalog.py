"""The shipped studies by name. `paper` is all of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from rqsafe.experiments.design.part import UNITS, Part
from rqsafe.experiments.design.study_design import Design, Findings
from rqsafe.experiments.design.tables import Frame
from rqsafe.experiments.errors import StudyError
from rqsafe.topologies import TopologyError, load_topology

from . import coupling, links, methods, sensitivity, tracing
from .claims import allow_for_many
from .same_requests import left_out_rows, on_same_requests
from .zoo import LEVELS_PART, TOPOLOGIES_PART

_PARTS = {
    "methods": methods.METHODS_PART,
    "factorial": coupling.FACTORIAL_PART,
    "top-k": sensitivity.TOP_K_PART,
    "order-budget": coupling.ORDER_BUDGET_PART,
    "queue-error": sensitivity.QUEUE_ERROR_PART,
    "profiles": sensitivity.PROFILES_PART,
    "reranker": sensitivity.RERANKER_PART,
    "modules": sensitivity.MODULES_PART,
    "topologies": TOPOLOGIES_PART,
    "decision-time": tracing.DECISION_TIME_PART,
}
STUDY_NAMES = ("paper", *_PARTS)
# These have no name of their own on the command line, and run with the study that is given here.
_COMPANIONS = {
    "factorial": {"factorial-links": links.LINKS_PART, "factorial-snapshot": links.SNAPSHOT_PART},
    "topologies": {"topologies-levels": LEVELS_PART},
}

_SMALLER = (
    "topohub leaves out nodes without coordinates, so its Abvt has 22 nodes and its Aconet 17, where the "
    "paper's have 23 each. --zoo FOLDER takes the Topology Zoo's own files."
)


def paper_design(name: str, seeds: Sequence[int], zoo: Path | None) -> Design:
    parts: dict[str, Part] = {}
    for key in _PARTS if name == "paper" else [name]:
        parts |= {key: _PARTS[key], **_COMPANIONS.get(key, {})}
    notes = []
    if zoo is not None and "topologies" not in parts:
        raise StudyError("--zoo belongs to the studies 'paper' and 'topologies'")
    if zoo is not None:
        files = {network: _zoo_file(zoo, network) for network in parts["topologies"].topologies}
        parts |= {key: replace(parts[key], topologies=files) for key in ("topologies", "topologies-levels")}
        notes = [
            f"{network}: {len(load_topology(file).nodes)} nodes, from {file}"
            for network, file in files.items()
        ]
    elif "topologies" in parts:
        notes = [_SMALLER]
    if len(seeds) < 10:
        notes.append("With under ten seeds the intervals are too narrow; --seeds 831-860 takes thirty.")
    cells = [cell for key, part in parts.items() for cell in part.cells(key, seeds)]
    return Design(name, cells, partial(_analyse, parts), notes)


def _zoo_file(folder: Path, network: str) -> str:
    files = {path.name.lower(): path for path in sorted(folder.glob("*")) if path.is_file()}
    for suffix in (".graphml", ".gml"):
        if path := files.get(network.lower() + suffix):
            try:
                load_topology(str(path))
            except TopologyError as error:
                raise StudyError(str(error)) from error
            return str(path)
    raise StudyError(f"{folder} has no {network}.graphml or {network}.gml")


def _analyse(parts: Mapping[str, Part], runs: Frame, requests: Frame) -> Findings:
    findings, claims, left_out = Findings(), [], []
    for name, part in parts.items():
        own = runs[runs["study"] == name]
        # Where a run failed, its whole matched group is left out, so that every comparison stays paired.
        own = own[
            own.groupby(list(UNITS))["run"].transform("size") == len(part.variants) * len(part.topologies)
        ]
        if own["workload"].nunique() == len(part.workloads):
            own = on_same_requests(own, requests)
            claims += [{"study": name} | each for each in part.analyse(own, requests, findings)]
            left_out += [{"study": name} | each for each in left_out_rows(own, requests)]
        else:
            findings.notes.append(f"Too many runs failed to analyse '{name}'.")
    if left_out:
        findings.tables["left-out"] = counts = pd.DataFrame(left_out)
        share = counts["not_planned_by_all"].sum() / counts["requests"].sum()
        findings.notes.append(
            "Planned delay, queue and budget use are means over the requests that every variant planned. "
            f"That leaves out {share:.0%} of the requests, which left-out.csv counts."
        )
    if claims:
        allow_for_many(claims)
        findings.tables["claims"] = pd.DataFrame(claims)
    return findings
