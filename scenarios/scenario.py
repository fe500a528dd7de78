"""A scenario that is ready to run."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import yaml

from ..orchestrator import Infrastructure, Policy, Request, Settings, VnfType
from ..topologies import Link
from .events import Timeline
from .network import inline_topology
from .policy_source import PolicySource
from .schema import FORMAT_VERSION, ScenarioSpec
from .weights_file import TrainedModel
from .workload import generate_requests

SCENARIO_FILE, WEIGHTS_FILE, WORKLOAD_FILE = "scenario.yaml", "weights.json", "workload.csv"

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


@dataclass(frozen=True)
class Scenario:
    """Made by `load_scenario`."""

    name: str
    seed: int
    draw_seed: int  # The seed with the scenario's salt in it. Every random draw starts from this.
    policy_source: PolicySource
    settings: Settings
    model: TrainedModel | None  # The weights that the policy needs.
    infrastructure: Infrastructure
    vnf_types: Mapping[str, VnfType]
    timeline: Timeline
    telemetry_ms: float
    wrong_links: tuple[Link, ...]  # Delays that emulated links have in place of the model's.
    notes: tuple[str, ...]  # What had to be assumed of the user's files.
    _listed: tuple[Request, ...]
    _spec: ScenarioSpec

    @property
    def policy(self) -> str:
        return self.policy_source.name

    @property
    def is_generated(self) -> bool:
        return self._spec.workload is not None

    @property
    def request_count(self) -> int:
        return self._spec.workload.requests if self._spec.workload else len(self._listed)

    def requests(self) -> Iterator[Request]:
        """The requests in the order of their arrival."""
        if self._spec.workload:
            topology = self.infrastructure.topology
            return generate_requests(self._spec.workload, self.draw_seed, topology, self.vnf_types)
        return iter(self._listed)

    def make_policy(self) -> Policy:
        return self.policy_source.make(self.model.arrays if self.model else {})

    def fingerprint(self) -> str:
        """Equal for scenarios that give the same run."""
        # Files are known by what they hold, not by where they are.
        named = {"topology": {"name"}, "orchestrator": {"weights", "policy", "policy_home"}}
        network, code = self.infrastructure.topology, self.policy_source.code
        content = (
            (self.name, self._spec.model_dump_json(exclude=named), self._listed),
            (network.nodes, network.links, network.demands, self.infrastructure.node_cpu),
            (self.policy, code and code.source, self.model and self.model.digest),
        )
        return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]

    def files(self) -> dict[str, str]:
        """The files that repeat the run, by name, but for the workload."""
        code = self.policy_source.code
        return {
            SCENARIO_FILE: self.to_yaml(),
            **({WEIGHTS_FILE: self.model.text} if self.model else {}),
            **({code.file_name: code.source} if code else {}),
        }

    def to_yaml(self) -> str:
        """A file that repeats the run: every default filled in, the network and the instances listed."""
        given = self._spec.model_dump(mode="json", exclude_none=True)
        given["orchestrator"].pop("weights", None)
        given["orchestrator"]["policy"] = self.policy
        if self.policy_source.code:
            given["orchestrator"]["policy_home"] = os.path.dirname(self.policy_source.code.path)
        if "requests" in given:
            given["requests"] = [_plain_request(request) for request in self._listed]
        elif "workload" not in given:
            given["requests"] = WORKLOAD_FILE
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
                name: {
                    key: list(value) if isinstance(value, tuple) else value
                    for key, value in asdict(kind).items()
                    if key != "name"
                }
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
            "topology": inline_topology(
                self._spec.topology, self.infrastructure.topology, self.infrastructure.node_cpu
            ),
        }
        return yaml.dump(
            data, Dumper=_DUMPER, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
        )


def _plain_request(request: Request) -> dict[str, Any]:
    given = {
        name: value for name in Request.__dataclass_fields__ if (value := getattr(request, name)) is not None
    }
    return given | {"vnfs": dict(request.vnfs), "edges": [list(edge) for edge in request.edges]}
