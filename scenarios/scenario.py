"""A scenario that is ready to run."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import yaml

from ..orchestrator import Infrastructure, Policy, Request, Settings, VnfType
from ..orchestrator.policies import POLICIES
from ..topologies import Link
from .events import Timeline
from .schema import FORMAT_VERSION, ScenarioSpec
from .weights_file import TrainedModel
from .workload import generate_requests

WEIGHTS_FILE = "weights.json"  # Beside a run's scenario.yaml.

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


@dataclass(frozen=True)
class Scenario:
    """Made by `load_scenario`."""

    name: str
    seed: int
    draw_seed: int  # The seed with the scenario's salt in it. Every random draw starts from this.
    policy: str
    settings: Settings
    model: TrainedModel | None  # The weights that the policy needs.
    infrastructure: Infrastructure
    vnf_types: Mapping[str, VnfType]
    timeline: Timeline
    telemetry_ms: float
    wrong_links: tuple[Link, ...]  # Delays that emulated links have in place of the model's.
    _spec: ScenarioSpec

    @property
    def request_count(self) -> int:
        return self._spec.workload.requests if self._spec.workload else len(self._spec.requests or ())

    def requests(self) -> Iterator[Request]:
        """The requests in the order of their arrival."""
        if self._spec.workload:
            topology = self.infrastructure.topology
            return generate_requests(self._spec.workload, self.draw_seed, topology, self.vnf_types)
        listed = sorted(self._spec.requests or (), key=lambda spec: spec.arrival_ms)
        return (Request(**spec.model_dump()) for spec in listed)

    def make_policy(self) -> Policy:
        return POLICIES[self.policy](self.model.arrays if self.model else {})

    def fingerprint(self) -> str:
        """Equal for scenarios that give the same run."""
        # Files are known by what they hold, not by where they are.
        spec = self._spec.model_dump_json(exclude={"topology": {"name"}, "orchestrator": {"weights"}})
        topology = self.infrastructure.topology
        content = self.name, spec, topology.nodes, topology.links, self.model and self.model.digest
        return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]

    def to_yaml(self) -> str:
        """A file that repeats the run: every default filled in, the network and the instances listed."""
        given = self._spec.model_dump(mode="json", exclude_none=True)
        given["orchestrator"].pop("weights", None)
        if self.model:
            given["orchestrator"]["weights"] = WEIGHTS_FILE
        rules = self.infrastructure.swap_rules
        data: dict[str, Any] = {
            "version": FORMAT_VERSION,
            "name": self.name,
            "seed": self.seed,
            **{key: given[key] for key in ("salt", "orchestrator", "telemetry_ms", "emulation")},
            **{key: given[key] for key in ("events", "workload", "requests") if key in given},
            "vnf_types": {
                name: {key: value for key, value in asdict(kind).items() if key != "name"}
                for name, kind in self.vnf_types.items()
            },
            "swap_rules": {family: [list(pair) for pair in pairs] for family, pairs in asdict(rules).items()},
            "instances": [
                {
                    "id": instance.id,
                    "type": instance.type.name,
                    "node": instance.node,
                    "state": "warm" if instance.warm else "cold",
                    "backlog": instance.backlog,
                    "background_pps": instance.background_pps,
                    **{
                        key: getattr(instance.type, key)
                        for key in ("workers", "queue_limit")
                        if getattr(instance.type, key) != getattr(self.vnf_types[instance.type.name], key)
                    },
                }
                for instance in self.infrastructure.instances.values()
            ],
            "topology": self._inline_topology(),
        }
        return yaml.dump(
            data, Dumper=_DUMPER, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
        )

    def _inline_topology(self) -> dict[str, Any]:
        topology, spec = self.infrastructure.topology, self._spec.topology
        nodes: dict[str, dict[str, Any]] = {}
        for node, cpu in self.infrastructure.node_cpu.items():
            nodes[node] = {"cpu": cpu}
            if node in topology.positions:
                nodes[node]["position"] = list(topology.positions[node])
        return {
            "source": spec.name or spec.source,
            "cpu": list(spec.cpu),
            "nodes": nodes,
            "links": [{"between": [a, b], "delay_ms": delay_ms} for a, b, delay_ms in topology.links],
            "demands": [list(demand) for demand in topology.demands],
        }
