"""The matrices that `topology.demands` names, as demands between the network's own nodes."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from rqsafe.common.text import PACKED_SUFFIXES, InputError, TextStream, examples
from rqsafe.common.units import RATE
from rqsafe.topologies import Topology
from rqsafe.topologies.formats.matrix import read_matrices
from rqsafe.topologies.matrices import Matrices
from rqsafe.topologies.meaning.attributes import LARGEST_VALUE, VOLUME, Attributes, network_vocabulary
from rqsafe.topologies.meaning.listing import Listing

from .sections.requests import node_names
from .spec.schema import DemandsSpec, unknown

_SUFFIXES = (".xml", ".txt", ".csv", ".tsv", ".dat", ".tm", "")
_ABOUT_THE_DATA = re.compile(r"(?i)readme|licen[cs]e|copying|notice|sources")
_STATED_TIME = re.compile(r"(?:<time>|^\s*+time\s*+=)\s*+(\d{4}[\d:T-]*+)")
_META_WITHIN_LINES = 20


def matrix_files(path: Path, notes: list[str]) -> list[Path]:
    """A folder's are in the order of the times that they state, or else in that of their names."""
    if not path.is_dir():
        return [path]
    try:
        entries = sorted((each for each in path.iterdir() if each.name[0] != "."), key=_by_name)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    files = [each for each in entries if _may_be_a_matrix(each)]
    if not files:
        raise InputError(
            f"{path} has no matrix; the names of its files should end in {', '.join(_SUFFIXES[:-1])}"
        )
    if others := sorted({each.name for each in entries} - {each.name for each in files}):
        notes.append(f"{path}: these are not taken for matrices: {examples(others)}")
    times = {file: _stated_time(file) for file in files}
    return sorted(files, key=times.__getitem__) if all(times.values()) else files


def read_series(paths: Sequence[Path], spec: DemandsSpec, topology: Topology, notes: list[str]) -> Matrices:
    reader = _Reader(spec, topology)
    matrices = Matrices.of(topology.nodes, (matrix for path in paths for matrix in reader.matrices(path)))
    source = paths[0] if len(paths) == 1 else paths[0].parent
    if not matrices.mean:
        cause = f"; {reader.notes()[0]}" if reader.notes() else ""
        raise InputError(f"{source} has no demand above 0 between two nodes of the network{cause}")
    notes += [f"{source}: {note}" for note in reader.notes()]
    return matrices


class _Reader:
    def __init__(self, spec: DemandsSpec, topology: Topology) -> None:
        self._spec, self._topology, self._names = spec, topology, node_names(topology)
        self._inside, self._vocabulary = set(topology.main_component()), network_vocabulary()
        self._nodes: dict[str, str | None] = {}  # By the name in a file.
        self._remarks: dict[str, None] = {}
        self._counts = Counter[str]()  # Of demands, by what is to be said of them.

    def matrices(self, path: Path) -> Iterator[dict[tuple[str, str], float]]:
        return map(self._volumes, read_matrices(path, self._topology.nodes))

    def notes(self) -> list[str]:
        lacking = [name for name, node in self._nodes.items() if node is None]
        return [
            *([f"the network lacks {examples(lacking)}, whose demands are left out"] if lacking else []),
            *(f"{count:,} demands {what}" for what, count in self._counts.items()),
            *self._remarks,
            *self._names.notes(),
        ]

    def _volumes(self, listing: Listing) -> dict[tuple[str, str], float]:
        self._remarks |= dict.fromkeys(listing.notes)
        # The files of one folder may differ in their units.
        factor = float(RATE.units[RATE.find(listing.graph.get("unit", "")) or RATE.base][0])
        volumes: dict[tuple[str, str], float] = {}
        for record in listing.demands:
            source, target = (self._node(end, record.place) for end in record.ends)
            if not (source and target and (volume := Attributes(record, self._vocabulary).amount(VOLUME))):
                continue
            if source == target:
                self._counts["stay on one node, and are left out"] += 1
            elif source not in self._inside or target not in self._inside:
                self._counts["have an end outside the network's largest part, and are left out"] += 1
            else:
                if (source, target) in volumes:
                    self._counts["repeat a pair, and are added to it"] += 1
                volumes[source, target] = min(
                    volumes.get((source, target), 0) + volume * factor, LARGEST_VALUE
                )
        back = {(b, a): volume for (a, b), volume in volumes.items() if (b, a) not in volumes}
        # A whole network of SNDlib is a design problem, many of which have no directions.
        if self._spec.both_ways is None and listing.links and len(back) == len(volumes):
            fix = "to follow them as listed, set topology.demands.both_ways=false"
            self._remarks[f"the demands list each pair of nodes once, so each holds both ways; {fix}"] = None
        elif not self._spec.both_ways:
            return volumes
        return volumes | back

    def _node(self, name: str, place: str) -> str | None:
        if name not in self._nodes:
            self._nodes[name] = self._names.in_cell(name)
        if self._nodes[name] is None and not self._spec.skip_unknown:
            fix = "for a node that the network lacks, set topology.demands.skip_unknown=true"
            raise InputError(f"{place}: {unknown('node', name, self._topology.nodes)} ({fix})")
        return self._nodes[name]


def _may_be_a_matrix(path: Path) -> bool:
    inner = Path(path.stem) if path.suffix.lower() in PACKED_SUFFIXES else path
    has_suffix = inner.suffix.lower() in _SUFFIXES or inner.suffix[1:].isdecimal()
    return path.is_file() and has_suffix and not _ABOUT_THE_DATA.match(path.name)


def _by_name(path: Path) -> list[str | int]:
    """Numbers count by their value, so that `tm2` comes before `tm10`."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.name))]


def _stated_time(path: Path) -> str:
    found = filter(None, map(_STATED_TIME.search, islice(TextStream(path), _META_WITHIN_LINES)))
    return next((match[1] for match in found), "")
