"""Find a scenario, apply overrides, and report a fault with its place."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from .resolve import resolve
from .scenario import Scenario
from .schema import FORMAT_VERSION, Problem, ScenarioSpec, Section, unknown
from .yaml_file import Document, Location, ScenarioError, read_text

_Section = TypeVar("_Section", bound=Section)

_SHIPPED = Path(__file__).parent


def load_scenario(
    source: str | os.PathLike[str],
    *,
    seed: int | None = None,
    policy: str | None = None,
    topology: str | None = None,
    overrides: Iterable[str] = (),
) -> Scenario:
    """Read a YAML file or a shipped scenario. Each override is `KEY=VALUE`, as in `workload.load=1.5`."""
    path = _find(source)
    document = Document(read_text(path), str(path))
    data = document.data
    if not isinstance(data, dict):
        raise ScenarioError(f"{path}: a scenario is a mapping with keys such as 'topology' and 'requests'")
    require_version(document, FORMAT_VERSION)

    _expand_shorthand(data)
    origins: dict[Location, str] = {}
    if topology is not None:
        old = data.get("topology")
        data["topology"] = {"name": topology, "cpu": old.get("cpu") if isinstance(old, dict) else None}
        origins["topology", "name"] = "--topology"
    for override in overrides:
        key, equals, text = override.partition("=")
        origin = f"--set {override}"
        if not equals or not key.strip():
            raise ScenarioError(f"{origin}: write KEY=VALUE, as in workload.load=1.5")
        origins[_assign(data, key.strip(), Document(text, origin).data, origin)] = origin
        _expand_shorthand(data)
    for key, value, origin in (("seed", seed, "--seed"), ("orchestrator.policy", policy, "--policy")):
        if value is not None:
            origins[_assign(data, key, value, origin)] = origin

    # A file that an option names is meant from here, and one in the scenario from its folder.
    for section, key in (("topology", "name"), ("orchestrator", "weights")):
        name = data[section].get(key) if isinstance(data.get(section), dict) else None
        if isinstance(name, str) and {(section,), (section, key)} & origins.keys() and os.path.isfile(name):
            data[section][key] = os.path.abspath(name)

    try:
        return resolve(parse_section(ScenarioSpec, data), path.stem, path.parent)
    except Problem as problem:
        at = problem.location
        flags = [origin for key, origin in origins.items() if key[: len(at)] == at[: len(key)]]
        raise ScenarioError(locate(problem, flags[-1] if flags else document.place(at))) from problem


def require_version(document: Document, known: int) -> None:
    """Before all else, since a newer file may have keys that we would call unknown."""
    version = document.data.get("version")
    if isinstance(version, str) and version.isdecimal() and float(version) > known:
        raise ScenarioError(f"{document.place(('version',))}: version {version} needs a newer rqsafe")


def locate(problem: Problem, place: str) -> str:
    path_text = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem.location)
    return f"{place}: {path_text.lstrip('.')}: {problem}"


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
        raise ScenarioError(f"no such file, and {unknown('shipped scenario', str(source), shipped)}")
    return path


def _expand_shorthand(data: dict[str, Any]) -> None:
    if isinstance(data.get("topology"), str):
        data["topology"] = {"name": data["topology"]}


def _assign(data: dict[str, Any], key: str, value: Any, origin: str) -> Location:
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


def parse_section(kind: type[_Section], data: dict[str, Any]) -> _Section:
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        location, given = first["loc"], first["input"]
        cause = first.get("ctx", {}).get("error")
        if isinstance(cause, Problem):
            raise Problem((*location, *cause.location), str(cause)) from error
        if first["type"] == "missing":
            message = "this item is required" if isinstance(location[-1], int) else "this key is required"
        elif first["type"] in ("model_type", "dict_type"):
            message = "should be a mapping, as in {key: value}"
        elif first["type"] in ("list_type", "tuple_type"):
            message = "should be a list, as in [a, b]"
        else:
            message = str(cause or first["msg"]).removeprefix("Input ")
        if isinstance(given, str | int | float):
            message += f", not {str(given)[:40]!r}"
        raise Problem(location, message) from error
