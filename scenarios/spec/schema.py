"""The keys of a scenario file, their ranges and their defaults."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    model_validator,
)
from pydantic.fields import FieldInfo

from rqsafe.common.terms import Choices
from rqsafe.common.units import UnitError, dimension_of, heading, suggest
from rqsafe.orchestrator import RqSafeCost, Settings
from rqsafe.orchestrator.model.constants import BURST_FACTOR, BURST_PACKETS, LEAST_CV, MOST_CV, PACKET_BYTES
from rqsafe.topologies.meaning.listing import MAX_LINKS, MAX_NODES, Coordinates
from rqsafe.topologies.network import LINK_QUEUE_LIMIT

from .notation import MAX_EDGES, MAX_VNFS
from .yaml_file import Location, typed

FORMAT_VERSION = 1
MAX_SAMPLES = 1_000_000
DEFAULT_REQUESTS = 64


class Problem(ValueError):
    """A fault at a place in the scenario, relative to the section that raises it."""

    def __init__(self, location: Location, message: str) -> None:
        super().__init__(message)
        self.location = location


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, and what would do."""
    names = list(known)
    # A rate is never a slip for a time, however alike their names are.
    is_rate = kind == "key" and name.endswith("_pps")
    by_lower = {other.lower(): other for other in names if not (is_rate and dimension_of(other))}
    close = difflib.get_close_matches(name[:100].strip().lower(), by_lower, n=1)
    if not close:
        fix = f"choose from {', '.join(names[:16])}{', ...' if len(names) > 16 else ''}"
    else:
        meant = by_lower[close[0]]
        fix = suggest(name, meant) if kind == "key" else f"did you mean {meant!r}?"
    return f"unknown {kind} {name[:100]!r}; {fix}"


def require_new(name: str, seen: Collection[str], location: Location) -> None:
    if name in seen:
        raise Problem(location, f"the id {name!r} is used twice; give each its own")


def _whole(value: Any) -> Any:
    """Let `1e3` stand for 1000."""
    try:
        return float(value) if isinstance(value, str) and "e" in value.lower() else value
    except ValueError:
        return value


def _as_range(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("a range is [low, high]")
    return bounds


def _keyword(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


# The bounds keep every sum and product of a run finite.
LARGEST_AMOUNT = 1e12
Name = Annotated[str, Field(min_length=1, max_length=1000)]
Amount = Annotated[float, Field(ge=0, le=LARGEST_AMOUNT)]
# A tiny value is raised to 1e-12, so that dividing by it stays finite too.
Positive = Annotated[float, Field(gt=0, le=LARGEST_AMOUNT), AfterValidator(lambda value: max(value, 1e-12))]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, le=10**9), BeforeValidator(_whole)]
PositiveCount = Annotated[int, Field(ge=1, le=10**9), BeforeValidator(_whole)]
Pair = tuple[Name, Name]


def _range_of(bound: Any) -> BeforeValidator:
    """Let a single number stand for a range with that number at both ends."""
    return BeforeValidator(_as_range, json_schema_input_type=bound | tuple[bound, bound])


_ASCENDING = AfterValidator(_ascending)
AmountRange = Annotated[tuple[Amount, Amount], _range_of(Amount), _ASCENDING]
PositiveRange = Annotated[tuple[Positive, Positive], _range_of(Positive), _ASCENDING]
CountRange = Annotated[tuple[Count, Count], _range_of(Count), _ASCENDING]
PositiveCountRange = Annotated[tuple[PositiveCount, PositiveCount], _range_of(PositiveCount), _ASCENDING]
Words = Annotated[tuple[Name, ...], BeforeValidator(as_list, json_schema_input_type=Name | list[Name])]
_Path = Annotated[str, Field(min_length=1)]
Paths = Annotated[
    tuple[_Path, ...],
    Field(min_length=1),
    BeforeValidator(as_list, json_schema_input_type=_Path | list[_Path]),
]

Keyword = BeforeValidator(_keyword)
Burst = Annotated[float, Field(ge=1, le=1e6)]
Spacing = Annotated[Literal["poisson", "constant", "bursty"], Keyword]
Distribution = Annotated[Literal["constant", "exponential", "gamma", "lognormal", "empirical"], Keyword]


# A mapping of a scenario. It refuses unknown keys, converts units, and takes an empty value for the default.
# These classes have no docstrings, because pydantic would copy them into the published JSON Schema.
class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return {} if data is None else data
        fields, given = cls.model_fields, {}
        for written, value in data.items():
            key = written
            if key not in fields or _may_have_a_unit(key, value):
                key, value = _in_our_unit(str(written), value, fields)
            if value is None:
                continue
            if key in given:
                raise Problem((written,), f"{key!r} is given twice, in two units; keep one")
            given[key] = value
        return given


def _may_have_a_unit(key: str, value: Any) -> bool:
    return value[-1:].isalpha() if isinstance(value, str) else key.endswith("_mbps")


def _in_our_unit(written: str, value: Any, fields: Mapping[str, FieldInfo]) -> tuple[str, Any]:
    """A time, a length or a rate may have another unit in its key, as in `delay_us`, or after its number."""
    for key in [written] if written in fields else fields:
        if (dimension := dimension_of(key)) is None:
            continue
        stem, unit = dimension.in_name(written)
        if unit and stem == heading(key.rpartition("_")[0]):
            try:
                if key.endswith("_mbps") and _keyword(value) == "file" and unit != dimension.base:
                    raise UnitError(f"write {key}: file, and give the file's unit as units.bandwidth")
                return key, dimension.convert(value, unit)
            except UnitError as error:
                raise Problem((written,), str(error)) from error
    if written not in fields:
        raise Problem((written,), _misplaced(written, fields) or unknown("key", written, fields))
    return written, value


def _misplaced(key: str, fields: Mapping[str, FieldInfo]) -> str:
    """Name the sections that have the key, if any does."""
    homes = [
        f"'{name}.{key}'"
        for name, field in fields.items()
        if get_origin(field.annotation) not in (list, dict)
        for kind in (field.annotation, *get_args(field.annotation))
        if key in getattr(kind, "model_fields", ())
    ]
    return f"unknown key {key!r}; did you mean {' or '.join(homes)}?" if homes else ""


class NodeSpec(Section):
    cpu: Amount | None = None
    memory: Amount | None = None
    position: tuple[float, float] | None = None


class LinkSpec(Section):
    between: Pair
    delay_ms: Amount | None = None
    length_km: Amount | None = None
    bandwidth_mbps: Positive | None = None
    queue_limit: Count | None = None
    one_way: bool = False


def _as_bandwidth(value: Any) -> Any:
    """It checks the one form that was meant, since the union would report a fault in each."""
    if not isinstance(value, str) or not value.strip()[:1].isalpha():
        return TypeAdapter(PositiveRange).validate_python(value)
    if _keyword(value) != "file":
        raise ValueError("should be a number, a range such as [10, 100], or file")
    return "file"


Bandwidth = Annotated[PositiveRange | Literal["file"], BeforeValidator(_as_bandwidth)]


class DemandsSpec(Section):
    path: Paths
    step_ms: Positive = 10_000.0
    repeat: bool = True
    both_ways: bool | None = None
    skip_unknown: bool = False


_DemandList = list[tuple[Name, Name, Positive]]


def _as_demands(value: Any) -> Any:
    """As with a bandwidth, only the form that was meant is checked."""
    return TypeAdapter(DemandsSpec if isinstance(value, dict) else _DemandList).validate_python(value)


class TopologySpec(Section):
    name: Name | None = None
    source: str | None = None  # Where an inline network came from; a note only.
    coordinates: Annotated[Coordinates, Keyword] | None = None
    attributes: dict[Name, Name] = {}
    units: dict[Name, Name] = {}
    cpu: AmountRange | None = None
    default_cpu: AmountRange = (16.0, 16.0)
    memory: AmountRange | None = None
    nodes: Annotated[dict[Name, NodeSpec], Field(max_length=MAX_NODES)] = {}
    links: Annotated[list[LinkSpec], Field(max_length=MAX_LINKS)] = []
    demands: Annotated[_DemandList | DemandsSpec, BeforeValidator(_as_demands)] = []
    bandwidth_mbps: Bandwidth | None = None
    default_bandwidth_mbps: Positive | None = None
    queue_limit: Count = LINK_QUEUE_LIMIT
    background_load: Annotated[float, Field(ge=0, le=100)] = 0.0
    background_bytes: PositiveCountRange = (PACKET_BYTES, PACKET_BYTES)
    background_both_ways: bool | None = None


class SamplesSpec(Section):
    file: Annotated[str, Field(min_length=1)] | None = None
    values: Annotated[list[Amount], Field(min_length=1, max_length=MAX_SAMPLES)] | None = None
    column: Name | None = None
    unit: Name | None = None
    paired: bool = False


def _as_samples(value: Any) -> Any:
    return (
        {"file": value} if isinstance(value, str) else value if isinstance(value, dict) else {"values": value}
    )


class TypeDefaultsSpec(Section):
    workers: PositiveCount | None = None
    queue_limit: Count | None = None
    cpu: Amount | None = None
    memory: Amount | None = None
    dedicated: bool | None = None
    cold_start_ms: Amount | None = None


class TypeSpec(TypeDefaultsSpec):
    service_ms: Positive | None = None
    distribution: Distribution | None = None
    service_cv: Annotated[float, Field(ge=LEAST_CV, le=MOST_CV)] | None = None
    function: Name | None = None
    image: Name | None = None
    stateful: bool | None = None
    drops: bool | None = None
    reads: Words | None = None
    writes: Words | None = None
    size_ratio: Annotated[float, Field(gt=0, le=1000)] | None = None
    samples: Annotated[SamplesSpec, BeforeValidator(_as_samples)] | None = None  # As with `classifier`.


class InstanceSpec(Section):
    id: Name
    type: Name
    node: Name
    state: Annotated[Literal["warm", "cold"], Keyword] = "warm"
    backlog: Count = 0
    background_pps: Amount = 0.0
    workers: PositiveCount | None = None
    queue_limit: Count | None = None


class PoolSpec(Section):
    warm: Count = 4
    cold: Count = 1
    backlog: CountRange = (0, 0)
    background_load: AmountRange = (0.0, 0.0)
    spread: bool = False
    anywhere: bool = False


Port = Annotated[int, Field(ge=1, le=65535)]


class ClassifierSpec(Section):
    protocol: Annotated[Literal["any", "icmp", "tcp", "udp"], Keyword] = "any"
    source_port: Port | None = None
    destination_port: Port | None = None

    @model_validator(mode="after")
    def _ports_need_a_protocol(self) -> "ClassifierSpec":
        if (self.source_port or self.destination_port) and self.protocol not in ("tcp", "udp"):
            raise Problem(("protocol",), "only tcp and udp have ports")
        return self


def _as_classifier(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    protocol, *ports = value.split(":")
    if len(ports) > 2:
        raise ValueError("should be like icmp, tcp:80 or udp:40000:53")
    given = zip(("destination_port", "source_port"), reversed(ports), strict=False)
    return {"protocol": protocol} | {key: port for key, port in given if port.strip()}


class RequestSpec(Section):
    id: Name
    arrival_ms: Amount = 0.0
    budget_ms: Positive
    chain: Annotated[str, Field(min_length=1)] | None = None
    vnfs: Annotated[dict[Name, Name], Field(min_length=1, max_length=MAX_VNFS)] | None = None
    edges: Annotated[list[Pair], Field(max_length=MAX_EDGES)] = []
    ingress: Name | None = None
    egress: Name | None = None
    packets: PositiveCount = 1
    rate_pps: Positive = 100.0
    spacing: Spacing = "poisson"
    qos_class: Annotated[Literal["low-latency", "standard", "best-effort"], Keyword] = "standard"
    priority: Count = 1
    family: Name = "custom"
    duration_ms: Amount | None = None
    # `json_schema.py` adds its short form. Pydantic 2.10 and 2.11 fail on a model as an input type.
    classifier: Annotated[ClassifierSpec, BeforeValidator(_as_classifier)] | None = None
    lifetime_ms: Amount | None = None
    packet_bytes: PositiveCount = PACKET_BYTES
    burst_packets: Burst = BURST_PACKETS
    burst_factor: Burst = BURST_FACTOR


class RequestFileSpec(Section):
    file: Annotated[str, Field(min_length=1)]
    columns: dict[Name, Name] = {}
    units: dict[Name, Name] = {}

    @property
    def choices(self) -> Choices:
        return Choices(self.columns, self.units)


class PeakSpec(Section):
    peak_at_ms: Amount | None = None
    low: Share | None = None


class DailySpec(Section):
    period_ms: Positive = 86_400_000.0
    peak_at_ms: Amount | None = None
    low: Share = 0.25
    by_ingress: dict[Name, PeakSpec] = {}


class MarkovSpec(Section):
    busy_ms: Positive = 1000.0
    quiet_ms: Positive = 4000.0
    low: Share = 0.1
    by_ingress: bool = False


class ArrivalsSpec(Section):
    file: Paths
    column: Name | None = None
    unit: Name | None = None


class RateSpec(Section):
    arrivals_per_s: Amount
    at_ms: Amount | None = None
    ingress: Name | None = None


def _as_rate(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value if isinstance(value, dict) else {"arrivals_per_s": value}
    if len(value) not in (2, 3):
        raise ValueError("should be a rate, [at_ms, rate] or [at_ms, ingress, rate]")
    return {"at_ms": value[0], "ingress": value[1] if value[2:] else None, "arrivals_per_s": value[-1]}


class RatesSpec(Section):
    values: Annotated[list[Annotated[RateSpec, BeforeValidator(_as_rate)]], Field(min_length=1)] | None = None
    file: Paths | None = None
    columns: dict[Name, Name] = {}
    units: dict[Name, Name] = {}
    step_ms: Positive | None = None
    daily: DailySpec | None = None
    markov: MarkovSpec | None = None
    repeat: bool = False


def _as_rates(value: Any) -> Any:
    return {"values": value} if isinstance(value, list) else value


class WorkloadSpec(Section):
    requests: Count | None = None  # It becomes DEFAULT_REQUESTS if nothing else ends the arrivals.
    duration_ms: Positive | None = None
    arrivals: ArrivalsSpec | None = None
    rates: Annotated[RatesSpec, BeforeValidator(_as_rates)] | None = None
    load: Positive = 1.0
    arrivals_per_s: Positive = 30.0
    families: dict[Name, Amount] = {}
    packets: PositiveCountRange = (1, 1)
    rate_pps: PositiveRange = (100.0, 100.0)
    spacing: Spacing = "poisson"
    burst_packets: Burst = BURST_PACKETS
    burst_factor: Burst = BURST_FACTOR
    budget_factor: Positive = 1.0
    budget_sigma: Annotated[float, Field(ge=0, le=3)] = 0.0
    queue_allowance_ms: Amount = 0.0
    endpoints: bool = True
    swappable: bool = False
    lifetime_ms: Positive | None = None
    packet_bytes: PositiveCountRange = (PACKET_BYTES, PACKET_BYTES)


EventKind = Literal["link_down", "link_up", "node_down", "node_up", "instance_down", "instance_up", "surge"]


class EventSpec(Section):
    at_ms: Amount
    event: Annotated[EventKind, Keyword]
    link: Pair | None = None
    node: Name | None = None
    instance: Name | None = None
    duration_ms: Positive | None = None
    background_pps: Positive | None = None
    background_load: Positive | None = None


class SwapRulesSpec(Section):
    linear: list[Pair] = []
    branch: list[Pair] = []


_COST = RqSafeCost()


class CostSpec(Section):
    service: Amount = _COST.service
    path: Amount = _COST.path
    exposure: Amount = _COST.exposure
    scarcity: Amount = _COST.scarcity
    waiting: Amount = _COST.waiting
    cpu: Amount = _COST.cpu
    hotspot: Amount = _COST.hotspot
    concentration: Amount = _COST.concentration
    reuse: Amount = _COST.reuse
    scale_ms: Positive = _COST.scale_ms
    egress_share: Share = _COST.egress_share
    start_share: Share = _COST.start_share
    amortise: bool = _COST.amortise


class OrchestratorSpec(Section):
    policy: Name = "rq-safe"
    policy_options: Annotated[dict[Name, Any], AfterValidator(typed)] = {}
    policy_home: str | None = None
    profile: Annotated[Name, Keyword] = Settings.profile
    top_k: PositiveCount = Settings.top_k
    top_orders: PositiveCount = Settings.top_orders
    retries: Count = Settings.retries
    order_aware: bool = Settings.order_aware
    queue_aware: bool = Settings.queue_aware
    link_aware: bool = Settings.link_aware
    route_aware: bool = Settings.route_aware
    check_drives_fallback: bool = Settings.check_drives_fallback
    queue_error_ms: Amount = Settings.queue_error_ms
    underestimate_ms: Amount = Settings.underestimate_ms
    underestimate_share: Share = Settings.underestimate_share
    reranker: Annotated[Literal["rule-only", "shadow", "on"], Keyword] = "rule-only"
    without: Words = ()
    cost: CostSpec = Field(default_factory=CostSpec)
    weights: Name | None = None
    reuse_factor: Share = Settings.reuse_factor
    keep_alive_ms: Amount = Settings.keep_alive_ms
    cpu_window_ms: Positive = Settings.cpu_window_ms
    detection_ms: Amount = Settings.detection_ms
    risk: Annotated[float, Field(gt=0, lt=1)] = Settings.risk
    allowance: Annotated[float, Field(gt=0, lt=1)] = Settings.allowance
    audit: bool = Settings.audit
    control_delay_ms: Amount = Settings.control_delay_ms
    review_ms: Annotated[float, Field(ge=0.1, le=LARGEST_AMOUNT)] = Settings.review_ms


class MetricsSpec(Section):
    warm_up_ms: Amount = 0.0
    interval_ms: Positive | None = None


class WrongLinkSpec(Section):
    between: Pair
    delay_ms: Amount | None = None
    bandwidth_mbps: Positive | None = None


class EmulationSpec(Section):
    wrong_links: list[WrongLinkSpec] = []
    one_core: Words | None = None
    standby: PositiveCount | None = None
    payload_bytes: PositiveCountRange | None = None
    payloads: (
        Annotated[tuple[str, ...], BeforeValidator(as_list, json_schema_input_type=str | list[str])] | None
    ) = None


class ScenarioSpec(Section):
    version: PositiveCount = FORMAT_VERSION
    name: Name | None = None
    seed: Annotated[int, Field(ge=0, lt=2**64), BeforeValidator(_whole)] = 831
    salt: str = ""  # Mixed into the seed, so that two scenarios with the same seed draw differently.
    topology: TopologySpec
    vnf_defaults: TypeDefaultsSpec = Field(default_factory=TypeDefaultsSpec)
    vnf_types: dict[Name, TypeSpec] = {}
    swap_rules: SwapRulesSpec = Field(default_factory=SwapRulesSpec)
    instances: list[InstanceSpec] | None = None
    pool: PoolSpec | None = None
    requests: list[RequestSpec] | None = None
    workload: WorkloadSpec | None = None
    time_origin: Annotated[Literal["zero", "first_arrival"], Keyword] | None = None
    events: list[EventSpec] = []
    orchestrator: OrchestratorSpec = Field(default_factory=OrchestratorSpec)
    metrics: MetricsSpec = Field(default_factory=MetricsSpec)
    telemetry_ms: Annotated[float, Field(ge=0.1, le=1e12)] = 25.0
    record_lulls: bool = False
    record_snapshots: bool = False
    emulation: EmulationSpec = Field(default_factory=EmulationSpec)
