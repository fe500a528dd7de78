"""Find a scenario, apply overrides, and report a fault with its place."""

import json
import os
from collections.abc import Iterable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rqsafe.common.units import DELAY
from rqsafe.orchestrator.policies.registry import OPTIONS
from rqsafe.topologies import Topology

from .plugins.policy_source import built_in_of
from .resolve import resolve
from .scenario import Scenario
from .sections.network import NetworkObject, object_name
from .sections.requests import Names
from .spec.migration import migrate
from .spec.parsing import locate, parse_section, require_version
from .spec.schema import FORMAT_VERSION, Problem, RequestFileSpec, ScenarioSpec, TypeSpec, unknown
from .spec.yaml_file import Document, Location, ScenarioError, read_text

if TYPE_CHECKING:
    import networkx

_SHIPPED = Path(__file__).parent
_ALTERNATIVES = {"requests": "workload", "instances": "pool"}
# The keys that may give a trace, which then ends the arrivals.
_ENDING = (
    ("workload", "arrivals"),
    ("workload", "rates"),
    ("topology", "demands"),
)

# How the keys of `topology` begin that still hold on another network. They may end in a unit.
_FOR_ANY_LINK = ("bandwidth", "default_bandwidth", "queue_limit", "background_")


def load_scenario(
    source: str | os.PathLike[str],
    *,
    seed: int | None = None,
    policy: str | None = None,
    topology: "str | os.PathLike[str] | Topology | networkx.Graph | None" = None,
    requests: str | os.PathLike[str] | None = None,
    overrides: Iterable[str] | Mapping[str, Any] = (),
    needs_requests: bool = True,
) -> Scenario:
    """Read a YAML file or a shipped scenario. One that cannot be used raises `ScenarioError`.

    `seed`, `policy`, `topology` and `requests` replace the scenario's own. `topology` is a TopoHub name, a
    file, a `Topology` or a NetworkX graph. A graph is read as by `Topology.from_networkx`, with the overrides
    `topology.attributes`, `topology.units` and `topology.coordinates` as its arguments. A run saves the whole
    network in its folder, so it can be repeated without the file or the graph.

    `overrides` are `KEY=VALUE` texts, or values by key, as in `{"topology.cpu": 8}`. With `needs_requests`
    off, the scenario may have neither requests nor a workload, as for `rqsafe serve`.
    """
    if isinstance(overrides, Mapping):
        overrides = [
            f"{key}={json.dumps(value, default=str, ensure_ascii=False)}" for key, value in overrides.items()
        ]
    elif isinstance(overrides, str):
        overrides = [overrides]
    options = {"seed": seed, "orchestrator.policy": policy, "requests": requests and os.fspath(requests)}
    return _load(_find(source), topology, overrides, options, runnable=True, needs_requests=needs_requests)


def open_recorded(path: Path) -> Scenario:
    """A run's own scenario. It opens whether or not its policy is still installed."""
    return _load(path, None, (), {}, runnable=False)


def load_for_measuring(source: str, vnf_type: str) -> tuple[Scenario, str, dict[str, Any]]:
    """The scenario, the type's own name, and its entry as written. That may still lack its `service_ms`."""
    path = _find(source)
    data = Document(read_text(path).text, str(path)).data
    types = data.get("vnf_types") if isinstance(data, dict) else None
    if isinstance(types, dict) and isinstance(entry := types.get(vnf_type), dict):
        # Measuring gives these anew, and the file that they name may be the one to write.
        entry.pop("samples", None)
        if entry.get("distribution") == "empirical":
            del entry["distribution"]
        has_time = any(DELAY.in_name(key)[0] == "service" for key, value in entry.items() if value)
        types[vnf_type] = entry if has_time else entry | {"service_ms": 1}
    scenario = _load(path, None, (), {}, runnable=False, needs_requests=False, types=types)
    try:
        name = Names("type", scenario.vnf_types).find(vnf_type, ())
    except Problem as problem:
        raise ScenarioError(f"{path}: {problem}") from problem
    written = parse_section(TypeSpec, (types or {}).get(name) or {})
    return scenario, name, written.model_dump(mode="json", exclude_none=True)


def _load(
    path: Path,
    topology: str | os.PathLike[str] | NetworkObject | None,
    overrides: Iterable[str],
    options: dict[str, Any],
    *,
    runnable: bool,
    needs_requests: bool = True,
    types: Any = None,
) -> Scenario:
    text, notes = read_text(path)
    document = Document(text, str(path))
    data = document.data
    if not isinstance(data, dict):
        raise ScenarioError(f"{path}: a scenario is a mapping with keys such as 'topology' and 'requests'")
    require_version(document, FORMAT_VERSION)
    data |= {"vnf_types": types} if types else {}
    notes = (*notes, *migrate(data))

    _expand_shorthand(data)
    written = deepcopy(data.get("orchestrator"))
    origins: dict[Location, str] = {}  # The option that set each key, so that a message can blame it.
    if (file := options.pop("requests", None)) is not None:
        data["requests"] = {"file": file}  # First, so that an override can name its columns.
        origins["requests",] = "--requests"
    network = None if isinstance(topology, str | os.PathLike) else topology
    if topology is not None:
        old = data["topology"] if isinstance(data.get("topology"), dict) else {}
        data["topology"] = {
            "name": os.fspath(topology) if network is None else object_name(network),
            "default_cpu": old.get("cpu") or old.get("default_cpu"),
            "memory": old.get("memory"),
            **{key: value for key, value in old.items() if str(key).startswith(_FOR_ANY_LINK)},
            **({"demands": old["demands"]} if isinstance(old.get("demands"), dict) else {}),
        }
        origins["topology", "name"] = "--topology"
    for override in overrides:
        key, equals, text = override.partition("=")
        origin = f"--set {override}"
        if not equals or not key.strip():
            raise ScenarioError(f"{origin}: write KEY=VALUE, as in workload.load=1.5")
        origins[_assign(data, key.strip(), Document(text, origin).data, origin)] = origin
        _expand_shorthand(data)
    for key, value in options.items():
        if value is not None:
            origin = f"--{key.rpartition('.')[2]}"
            origins[_assign(data, key, value, origin)] = origin
    if file is not None:
        data["requests"] = (data["requests"] if isinstance(data["requests"], dict) else {}) | {"file": file}
    if ("topology",) in origins or origins.get(("topology", "name")) != "--topology":
        network = None  # An override has named another network.
    _drop_replaced(data, origins)
    notes += _drop_own_options(written, data.get("orchestrator"), origins)
    if not needs_requests and data.get("requests") is None and data.get("workload") is None:
        data["requests"] = []

    def options_at(at: Location) -> list[str]:
        return [origin for key, origin in origins.items() if key[: len(at)] == at[: len(key)]]

    def find_file(at: Location, name: str) -> Path:
        """A path in an option is relative to the working folder, and one in a scenario to the scenario."""
        beside = path.parent / name
        return (
            Path(name) if options_at(at) and (os.path.exists(name) or not os.path.exists(beside)) else beside
        )

    has_duration = any(key[0] == "workload" and str(key[-1]).startswith("duration") for key in origins)
    # A shipped scenario's number of requests is not meant for a trace that the user plays through it.
    count_yields = (
        path.parent == _SHIPPED
        and (any(map(options_at, _ENDING)) or has_duration)
        and not options_at(("workload", "requests"))
    )
    try:
        request_file = None
        if isinstance(data.get("requests"), dict):
            request_file, data["requests"] = _request_file(data["requests"]), []
        spec = parse_section(ScenarioSpec, data)
        scenario = resolve(
            spec, path.stem, find_file, request_file, network, list(notes), count_yields=count_yields
        )
        if runnable:
            scenario.policy_source.check_runnable()
    except Problem as problem:
        place = (options_at(problem.location) or [document.place(problem.location)])[-1]
        raise ScenarioError(locate(problem, place)) from problem
    return scenario


def _request_file(data: dict[str, Any]) -> RequestFileSpec:
    if "file" not in data:
        raise Problem(("requests",), "should be a list, a file's name, or a mapping with the key 'file'")
    try:
        return parse_section(RequestFileSpec, data)
    except Problem as problem:
        raise Problem(("requests", *problem.location), str(problem)) from problem


def _drop_replaced(data: dict[str, Any], origins: dict[Location, str]) -> None:
    """Requests or instances from an option replace the file's workload or pool, and the other way round."""
    touched = {key[0] for key in origins}
    for pair in _ALTERNATIVES.items():
        for new, old in (pair, pair[::-1]):
            if origins.keys() & {(new,), (new, "file")} and data[new] is not None and old not in touched:
                data.pop(old, None)
    sources = {key[1] for key in origins if key[:2] in (("workload", "arrivals"), ("workload", "rates"))}
    workload = data.get("workload")
    if len(sources) == 1 and isinstance(workload, dict) and workload.get(source := sources.pop()):
        workload.pop("rates" if source == "arrivals" else "arrivals", None)
        if "requests" not in touched:
            data.pop("requests", None)
    if ("orchestrator", "policy") in origins and ("orchestrator", "policy_home") not in origins:
        data["orchestrator"].pop("policy_home", None)


def _drop_own_options(written: Any, section: Any, origins: dict[Location, str]) -> tuple[str, ...]:
    """What a file gives to its own policy is not meant for a built-in one that replaces it. Gives a note."""
    match written, section:
        case {"policy": str(own), "policy_options": dict(given)}, {
            "policy": str(name),
            "policy_options": dict(),
        }:
            at = "orchestrator", "policy_options"
            left = [key for key in given if not origins.keys() & {at[:1], at, (*at, key)}]
            if left and built_in_of(name) in OPTIONS and not built_in_of(own):
                for key in left:
                    del section["policy_options"][key]
                return (f"the file's orchestrator.policy_options are not used: they are those of {own}",)
    return ()


def _find(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    shipped = {file.stem: file for file in sorted(_SHIPPED.glob("*.yaml"))}
    name = str(source).lower()
    # A folder called germany50, such as an earlier run's, must not hide the shipped scenario.
    if name in shipped and not os.path.isfile(path):
        return shipped[name]
    if os.path.isdir(path):
        raise ScenarioError(f"{path} is a folder; to repeat a run, give its scenario.yaml")
    if not os.path.exists(path):
        for near in (f"{os.path.splitext(path)[0]}{suffix}" for suffix in (".yaml", ".yml")):
            if os.path.isfile(near):
                raise ScenarioError(f"no such file {str(source)!r}; did you mean {near!r}?")
        raise ScenarioError(f"no such file, and {unknown('shipped scenario', str(source), shipped)}")
    return path


def _expand_shorthand(data: dict[str, Any]) -> None:
    if isinstance(data.get("topology"), str):
        data["topology"] = {"name": data["topology"]}
    if isinstance(data.get("requests"), str):
        data["requests"] = {"file": data["requests"]}
    for section, key, inner in (
        ("workload", "arrivals", "file"),
        ("workload", "rates", "file"),
        ("topology", "demands", "path"),
    ):
        if isinstance(data.get(section), dict) and isinstance(text := data[section].get(key), str):
            is_curve = key == "rates" and text in ("daily", "markov")
            data[section][key] = {text: dict[str, Any]()} if is_curve else {inner: text}


def _assign(data: dict[str, Any], key: str, value: Any, origin: str) -> Location:
    """Set a key such as `requests[0].budget_ms`, and create the mappings above it."""
    parts = key.replace("[", ".").replace("]", "").split(".")
    location: list[str | int] = []
    holder: Any = data
    for depth, part in enumerate(parts, 1):
        above = ".".join(parts[: depth - 1])
        if isinstance(holder, list):
            if part not in map(str, range(len(holder))):
                raise ScenarioError(f"{origin}: {above} is a list of {len(holder)}; count its items from 0")
            location.append(int(part))
        elif isinstance(holder, dict):
            location.append(part)
            holder.setdefault(part, None)
        else:
            raise ScenarioError(f"{origin}: {above} is a single value, and has no {part!r}")
        if depth == len(parts):
            holder[location[-1]] = value
        elif holder[location[-1]] is None:
            holder[location[-1]] = {}
        holder = holder[location[-1]]
    return tuple(location)
