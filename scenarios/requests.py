"""From a request as it was written, in a scenario, a file or a call, to one that can run."""

from collections.abc import Iterable

from ..orchestrator import Classifier, Request
from ..topologies.text import by_plain, plain
from .notation import parse_chain
from .schema import Problem, RequestSpec, unknown
from .yaml_file import Location


class Names:
    """Letter case and outer spaces count only where two names differ in nothing else."""

    def __init__(self, kind: str, names: Iterable[str]) -> None:
        self._kind = kind
        self._names = by_plain(names)

    def get(self, name: str) -> str | None:
        return self._names.get(name) or self._names.get(plain(name))

    def find(self, name: str, location: Location) -> str:
        if (found := self.get(name)) is None:
            raise Problem(location, unknown(self._kind, name, dict.fromkeys(self._names.values())))
        return found


class RequestMaker:
    def __init__(self, types: Iterable[str], nodes: Iterable[str]) -> None:
        self._types, self._nodes = Names("type", types), Names("node", nodes)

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
