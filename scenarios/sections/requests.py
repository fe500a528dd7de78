"""From a request as it was written, in a scenario, a file or a call, to one that can run."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from rqsafe.common.formulas import unescape_formula
from rqsafe.common.text import by_plain, examples, plain
from rqsafe.orchestrator import Classifier, Request
from rqsafe.orchestrator.model.request import sending_ms
from rqsafe.scenarios.spec.notation import parse_chain, unquoted
from rqsafe.scenarios.spec.schema import Problem, RequestSpec, unknown
from rqsafe.scenarios.spec.yaml_file import Location
from rqsafe.topologies import Topology

_HOW_TO_CHAIN = "for a chain, write it like filter > cache, or give 'edges'"
_NO_EDGE = f"several VNFs and no edge at all, so they run side by side; {_HOW_TO_CHAIN}"
_LOOSE_VNF = f"a VNF without an edge, which runs beside the others; {_HOW_TO_CHAIN}"
_IDLE_DURATION = (
    "a duration_ms that outlasts its traffic, but its CPU is freed after the last packet; "
    "to hold it for that long, write lifetime_ms"
)


class Names:
    """Looks up the name of a node or a type as a user has written it.

    Letter case and outer spaces count only where two names differ in nothing else. `ids` maps a node's id in
    its file to its name, and is tried only if no name matches.
    """

    def __init__(self, kind: str, names: Iterable[str], ids: Mapping[str, str] | None = None) -> None:
        self._kind = kind
        self._names, self._ids = by_plain(names), ids or {}
        self._used_ids: dict[str, None] = {}

    def get(self, name: str) -> str | None:
        found = self._names.get(name) or self._names.get(plain(name))
        if found is None and (found := self._ids.get(name.strip())):
            self._used_ids[name.strip()] = None
        return found

    def find(self, name: str, location: Location) -> str:
        if (found := self.get(name)) is None:
            raise Problem(location, unknown(self._kind, name, dict.fromkeys(self._names.values())))
        return found

    def in_cell(self, cell: str) -> str | None:
        """A name from a table, which may be escaped or in quotes, as in a file that a run has saved."""
        name = unescape_formula(cell)
        if len(name) > 1 and name[0] == name[-1] == '"':
            with suppress(ValueError):
                name = unquoted(name)
        return self.get(name)

    def notes(self) -> list[str]:
        pairs = [f"{key} is {self._ids[key]}" for key in self._used_ids]
        return [f"{self._kind}s were found by their id in the network: {examples(pairs)}"] if pairs else []


def node_names(topology: Topology) -> Names:
    return Names("node", topology.nodes, topology.node_ids)


def request_notes(requests: Iterable[Request]) -> list[str]:
    """Notes on requests that are allowed, but probably not what the user meant."""
    by_note: dict[str, list[str]] = {}
    for request in requests:
        if len(request.vnfs) > 1 and not set(request.dag.sources).isdisjoint(request.dag.sinks):
            by_note.setdefault(_LOOSE_VNF if request.edges else _NO_EDGE, []).append(request.id)
        is_held = request.classifier or request.lifetime_ms is not None
        if (
            not is_held
            and (request.duration_ms or 0) > sending_ms(request, request.packets) + request.budget_ms
        ):
            by_note.setdefault(_IDLE_DURATION, []).append(request.id)
    return [
        f"{'the request' if len(ids) == 1 else 'each of the requests'} {examples(ids)} has {note}"
        for note, ids in by_note.items()
    ]


class RequestMaker:
    def __init__(self, types: Iterable[str], nodes: Names) -> None:
        self._types, self._nodes = Names("type", types), nodes

    def make(self, spec: RequestSpec) -> Request:
        if (spec.chain is None) == (spec.vnfs is None) or (spec.chain and spec.edges):
            raise Problem(("chain",), "give either a 'chain' such as filter > cache, or 'vnfs' and 'edges'")
        fields = {key: value for key, value in spec if key != "chain"}
        for key in ("ingress", "egress"):
            fields[key] = fields[key] and self._nodes.find(fields[key], (key,))
        if spec.classifier:
            fields["classifier"] = Classifier(**dict(spec.classifier))
            if not spec.ingress or not spec.egress or fields["ingress"] == fields["egress"]:
                raise Problem(("classifier",), "give the nodes of its two hosts as 'ingress' and 'egress'")
        try:
            if spec.chain:
                written, fields["edges"] = parse_chain(spec.chain, self._type_or_name)
                fields["vnfs"] = {vnf: self._types.find(kind, ("chain",)) for vnf, kind in written.items()}
            else:
                written = spec.vnfs or {}
                fields["vnfs"] = {vnf: self._types.find(kind, ("vnfs", vnf)) for vnf, kind in written.items()}
            request = Request(**fields)
            _ = request.dag
        except Problem:
            raise
        except ValueError as error:
            raise Problem(("chain" if spec.chain else "edges",), str(error)) from error
        return request

    def _type_or_name(self, word: str) -> str:
        return self._types.get(word) or word
