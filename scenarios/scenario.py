"""A scenario that is ready to run."""

import hashlib
import os
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import yaml

from rqsafe.orchestrator import Policy, Request, Settings
from rqsafe.orchestrator.model.resources import Infrastructure, VnfType
from rqsafe.topologies import Arc, Link
from rqsafe.vnfs.draws import ServiceTimes
from rqsafe.vnfs.packet import NO_PAYLOADS, Payloads

from .demand_files import demand_files
from .generate.demand import DemandData
from .generate.workload import count_requests, generate_requests
from .plugins.own_vnfs import OwnVnf, own_files
from .plugins.policy_source import PolicySource, source_of_object
from .plugins.weights_file import TrainedModel
from .sections.events import Timeline, resolve_events
from .sections.links import drawn_links, saved_links
from .sections.network import inline_topology
from .sections.payloads import inline_payloads
from .sections.samples import samples_text
from .spec.schema import FORMAT_VERSION, EventSpec, ScenarioSpec
from .spec.yaml_file import Quoted, map_scalars

SCENARIO_FILE, WEIGHTS_FILE, WORKLOAD_FILE = "scenario.yaml", "weights.json", "workload.csv"


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    pass


_Dumper.add_representer(
    Quoted, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), style='"')
)


@dataclass(frozen=True)
class Scenario:
    """The network, instances, requests and settings of one run. Make one with `load_scenario`."""

    name: str
    seed: int
    draw_seed: int  # The seed with the scenario's salt in it. Every random draw starts from this.
    policy_source: PolicySource
    settings: Settings
    model: TrainedModel | None  # The weights that the policy needs.
    infrastructure: Infrastructure
    vnf_types: Mapping[str, VnfType]
    own_vnfs: Mapping[str, OwnVnf]  # By type.
    timeline: Timeline
    telemetry_ms: float
    wrong_links: tuple[Link, ...]  # Delays that emulated links have in place of the model's.
    notes: tuple[str, ...]  # What had to be assumed of the user's files.
    _listed: tuple[Request, ...]
    _spec: ScenarioSpec
    wrong_rates: tuple[Arc, ...] = ()  # Bandwidths that emulated links have in place of the model's.
    payloads: Payloads = NO_PAYLOADS
    _demand: DemandData = field(default_factory=DemandData)

    @property
    def policy(self) -> str:
        return self.policy_source.name

    @property
    def is_generated(self) -> bool:
        return self._spec.workload is not None

    @property
    def record_lulls(self) -> bool:
        return self._spec.record_lulls

    @property
    def record_snapshots(self) -> bool:
        """In a simulation. An emulation always does."""
        return self._spec.record_snapshots

    @property
    def one_core(self) -> tuple[str, ...]:
        """The instances that an emulation holds to one and the same core."""
        return self._spec.emulation.one_core or ()

    @property
    def standby(self) -> int | None:
        """How many spare containers an emulation is to keep for the instances of `pool.anywhere`."""
        return self._spec.emulation.standby

    @property
    def warm_up_ms(self) -> float:
        """The metrics leave out the requests that arrive before this time."""
        return self._spec.metrics.warm_up_ms

    @property
    def interval_ms(self) -> float | None:
        """Of the results over time."""
        return self._spec.metrics.interval_ms

    @property
    def has_time_origin(self) -> bool:
        """Whether the user has said from when the arrivals count."""
        return self._spec.time_origin is not None

    @cached_property
    def request_count(self) -> int:
        if workload := self._spec.workload:
            topology = self.infrastructure.topology
            return count_requests(workload, self._demand, self.draw_seed, topology, self.vnf_types)
        return len(self._listed)

    def requests(self) -> Iterator[Request]:
        """The requests in the order of their arrival."""
        if workload := self._spec.workload:
            topology = self.infrastructure.topology
            return generate_requests(workload, self._demand, self.draw_seed, topology, self.vnf_types)
        return iter(self._listed)

    def service_times(self, instance_id: str) -> ServiceTimes:
        kind = self.infrastructure.instances[instance_id].type
        figures = kind.distribution, kind.service_ms, kind.service_cv, kind.samples_ms, kind.paired
        return ServiceTimes(self.draw_seed, instance_id, *figures)

    def make_policy(self) -> Policy:
        return self.policy_source.make(
            self.model.arrays if self.model else {},
            self.draw_seed,
            bool(self.infrastructure.topology.limited_arcs) and self.settings.link_aware,
        )

    def without_requests(self) -> "Scenario":
        """A copy for a live run, which takes requests as they come and saves them as its workload."""
        return replace(
            self, _listed=(), _spec=self._spec.model_copy(update={"requests": None, "workload": None})
        )

    def with_policy_object(self, policy: Policy) -> "Scenario":
        """A copy that names a program's own policy, so that the saved scenario says what really ran."""
        return replace(self, policy_source=source_of_object(policy), model=None)

    def with_event(self, event: EventSpec) -> "Scenario":
        events = [*self._spec.events, event]
        timeline = resolve_events(events, self.infrastructure.topology, self.infrastructure.instances)
        return replace(self, timeline=timeline, _spec=self._spec.model_copy(update={"events": events}))

    def fingerprint(self) -> str:
        """Equal for scenarios that give the same run."""
        # Files are known by what they hold, not by where they are.
        named = {"topology": {"name"}, "orchestrator": {"weights", "policy", "policy_home"}}
        network, code = self.infrastructure.topology, self.policy_source.code
        content = (
            (self.name, self._spec.model_dump_json(exclude=named), self._listed),
            (network.nodes, saved_links(network), network.demands, self.infrastructure.node_cpu),
            (self.policy, code and (code.source, code.helpers()), self.model and self.model.digest),
            [own.code and own.code.source for own in self.own_vnfs.values()],
            ([kind.samples_ms for kind in self.vnf_types.values()], self.payloads, self._demand),
        )
        return _digest(content)

    def given(self) -> dict[str, Any]:
        """The pool's settings, and digests of the instances and CPU that were not drawn, for a run's summary.

        The saved scenario lists drawn values like given ones, so a comparison of runs could not tell from it
        whether two runs differ in more than their seed.
        """
        spec, infrastructure = self._spec, self.infrastructure
        is_drawn = spec.instances is None
        pool = spec.pool.model_dump(mode="json", exclude={"anywhere"}) if spec.pool and is_drawn else {}
        memory = {name: node.memory for name, node in spec.topology.nodes.items() if node.memory is not None}
        nodes = dict(infrastructure.topology.node_cpu)
        # What a run lacks is left out, so that it stays alike with the runs of earlier releases.
        return {f"pool.{key}": value for key, value in pool.items()} | {
            **({"pool.anywhere": True} if infrastructure.is_anywhere else {}),
            "instances": None if is_drawn else "#" + _digest(infrastructure.listed)[:6],
            "topology.nodes": "#" + _digest((nodes, memory) if memory else nodes)[:6],
        }

    def conditions(self) -> dict[str, Any]:
        """By scenario key, what else must be equal, besides `given`, for two runs to differ in seed only."""
        keys = {"orchestrator", "workload", "metrics", "events", "salt", "telemetry_ms", "emulation"}
        spec = self._spec.model_dump(mode="json", include=keys)
        spec["emulation"]["payloads"] = inline_payloads(self.payloads) or None
        network, code = self.infrastructure.topology, self.policy_source.code
        settings = {
            f"{section}.{key}": value
            for section in ("workload", "orchestrator", "metrics")
            for key, value in (spec.pop(section) or {}).items()
            if key not in ("policy", "policy_home", "weights")
        }
        drawn = drawn_links(self._spec.topology, network, self.draw_seed)
        links = [
            link | {"bandwidth_mbps": None} if tuple(link["between"]) in drawn else link
            for link in saved_links(network)
        ]
        return {
            "scenario": self.name,
            "topology": self._spec.topology.name or self._spec.topology.source,
            **settings,
            **spec,
            "topology.cpu": self._spec.topology.cpu,
            "topology.memory": self._spec.topology.memory,
            "topology.bandwidth_mbps": self._spec.topology.bandwidth_mbps,
            "topology.links": links,
            **{
                f"topology.{key}": getattr(self._spec.topology, key)
                for key in ("background_load", "background_bytes", "background_both_ways")
            },
            "topology.demands": network.demands,
            "requests": self._listed,
            **{f"the {key}": repr(data) if data else None for key, data in vars(self._demand).items()},
            "policy's file": code and code.source,
            "vnf_types": dict(self.vnf_types),
            "swap_rules": self.infrastructure.swap_rules,
        }

    def files(self) -> Mapping[str, str]:
        """The files that repeat the run, by name, except for the workload. A trace's are made on access."""
        files = {
            SCENARIO_FILE: self.to_yaml(),
            **({WEIGHTS_FILE: self.model.text} if self.model else {}),
            **own_files(self.policy_source.code, self.own_vnfs),
            **{file: samples_text(self.vnf_types[name].samples_ms) for name, file in self._sample_files()},
        }
        return ChainMap(files, demand_files(self._spec, self._demand))  # type: ignore[arg-type]

    def to_yaml(self) -> str:
        """A file that repeats the run: every default filled in, the network and the instances listed."""
        given = self._spec.model_dump(mode="json", exclude_none=True)
        given["orchestrator"].pop("weights", None)
        given["orchestrator"]["policy"] = self.policy
        given["orchestrator"]["policy_options"] = map_scalars(
            _with_quotes, self._spec.orchestrator.policy_options
        )
        if self.policy_source.code:
            given["orchestrator"]["policy_home"] = os.path.dirname(self.policy_source.code.path)
        if "requests" in given:
            given["requests"] = [_plain_request(request) for request in self._listed]
        elif "workload" not in given:
            given["requests"] = WORKLOAD_FILE
        if self.model:
            given["orchestrator"]["weights"] = WEIGHTS_FILE
        if self.payloads.listed:
            given["emulation"].pop("payload_bytes", None)
            given["emulation"]["payloads"] = inline_payloads(self.payloads)
        rules, sample_files = self.infrastructure.swap_rules, dict(self._sample_files())
        data: dict[str, Any] = {
            "version": FORMAT_VERSION,
            "name": self.name,
            "seed": self.seed,
            **{
                key: given[key]
                for key in ("salt", "orchestrator", "metrics", "telemetry_ms", "record_lulls", "emulation")
            },
            **({"record_snapshots": True} if self.record_snapshots else {}),
            "time_origin": "zero",  # The requests are saved with the times at which they arrived.
            **{key: given[key] for key in ("events", "workload", "requests") if key in given},
            "vnf_types": {
                name: _plain_type(kind, sample_files.get(name))
                | ({"image": own.image} if (own := self.own_vnfs.get(name)) and own.image else {})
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
                for instance in self.infrastructure.listed.values()
            ],
            **({"pool": {"anywhere": True}} if self.infrastructure.is_anywhere else {}),
            "topology": inline_topology(self._spec.topology, self.infrastructure),
        }
        return yaml.dump(
            data, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
        )

    def _sample_files(self) -> list[tuple[str, str]]:
        """They are numbered, since a type's name may be no good for a file."""
        names = (name for name, kind in self.vnf_types.items() if kind.samples_ms)
        return [(name, f"samples-{number}.csv") for number, name in enumerate(names, 1)]


def _digest(content: object) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]


def _with_quotes(value: Any) -> Any:
    """A policy's option that is text must not read back as a number."""
    return Quoted(value) if isinstance(value, str) else value


def _plain_type(kind: VnfType, samples_file: str | None) -> dict[str, Any]:
    left_out = {"name", "samples_ms", "paired", *(("service_ms", "service_cv") if samples_file else ())}
    given = {key: getattr(kind, key) for key in kind.__dataclass_fields__ if key not in left_out}
    given = {key: list(value) if isinstance(value, tuple) else value for key, value in given.items()}
    return given | ({"samples": {"file": samples_file, "paired": kind.paired}} if samples_file else {})


def _plain_request(request: Request) -> dict[str, Any]:
    given = {
        name: value for name in Request.__dataclass_fields__ if (value := getattr(request, name)) is not None
    }
    if request.classifier:
        given["classifier"] = str(request.classifier)
    return given | {"vnfs": dict(request.vnfs), "edges": [list(edge) for edge in request.edges]}
