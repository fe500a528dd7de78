"""The twelve built-in VNF types, a scenario's own, and which of them may swap."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from rqsafe.common.text import plain
from rqsafe.orchestrator import Request
from rqsafe.orchestrator.model.orders import conflict
from rqsafe.orchestrator.model.resources import SwapRules, VnfType
from rqsafe.scenarios.plugins.own_vnfs import OwnVnf, find_own_vnf
from rqsafe.scenarios.spec.schema import Problem, SwapRulesSpec, TypeDefaultsSpec, TypeSpec, unknown
from rqsafe.scenarios.spec.yaml_file import Location

from .requests import Names
from .samples import resolve_samples

# The paper names these types, and their figures are our choices. What each reads and writes is what its
# function in vnfs/functions.py does, and decides which two may swap.
BUILT_IN_TYPES = {
    name: VnfType(
        name=name,
        function=name,
        service_ms=service_ms,
        cpu=cpu,
        cold_start_ms=cold_start_ms,
        stateful=name in ("cache", "monitor"),
        drops=name == "filter",
        reads=tuple(reads.split()),
        writes=tuple(writes.split()),
    )
    for name, service_ms, cpu, cold_start_ms, reads, writes in (
        ("filter", 1.5, 2.0, 6.0, "payload", ""),
        ("detect", 4.0, 4.0, 12.0, "payload", "alert"),
        ("encrypt", 3.0, 3.0, 8.0, "", "payload encoding"),
        ("decrypt", 3.0, 3.0, 8.0, "", "payload encoding"),
        ("cache", 2.0, 2.0, 10.0, "payload", "tag"),
        ("compress", 3.5, 3.0, 8.0, "payload", "encoding"),
        ("forward", 1.0, 1.0, 4.0, "", "hops"),
        ("monitor", 1.5, 1.0, 6.0, "encoding", ""),
        ("policy", 2.0, 2.0, 6.0, "alert", "permit"),
        ("aggregate", 2.5, 2.0, 8.0, "payload", "total"),
        ("rerank", 4.0, 4.0, 12.0, "encoding", "payload"),
        ("sanitize", 2.0, 2.0, 6.0, "encoding", "payload"),
    )
}

_EFFECTS = ("stateful", "drops", "reads", "writes")


def resolve_types(
    specs: Mapping[str, TypeSpec],
    defaults: TypeDefaultsSpec,
    find_file: Callable[[Location, str], Path],
    notes: list[str],
) -> tuple[dict[str, VnfType], dict[str, OwnVnf]]:
    shared, functions = defaults.model_dump(exclude_none=True), Names("function", BUILT_IN_TYPES)
    types = {name: replace(kind, **shared) for name, kind in BUILT_IN_TYPES.items()}
    seen, own_vnfs = set(), {}
    for written, given in specs.items():
        at, name = ("vnf_types", written), plain(written) if plain(written) in BUILT_IN_TYPES else written
        if name in seen:
            raise Problem(at, f"the type {name!r} is repeated; keep one")
        seen.add(name)
        fields = shared | given.model_dump(exclude_none=True, exclude={"image", "samples"})
        if own := find_own_vnf(given, at, find_file):
            own_vnfs[name], fields["function"] = own, own.function
        elif given.function is not None:
            model = BUILT_IN_TYPES[functions.find(given.function, (*at, "function"))]
            fields = {key: getattr(model, key) for key in _EFFECTS} | fields | {"function": model.name}
        if name not in types and given.service_ms is None and given.samples is None:
            hint = unknown("type", name, BUILT_IN_TYPES)
            raise Problem(at, f"a type of your own needs 'service_ms' or 'samples' ({hint})")
        kind = replace(types.get(name) or VnfType(name=name, service_ms=1.0), **fields)
        types[name] = _with_samples(kind, given, at, find_file, notes)
    return types, own_vnfs


def _with_samples(
    kind: VnfType, given: TypeSpec, at: Location, find_file: Callable[[Location, str], Path], notes: list[str]
) -> VnfType:
    if given.samples is None:
        if given.distribution == "empirical":
            fix = "give them as 'samples'; rqsafe measure --samples FILE writes such a file"
            raise Problem(
                (*at, "distribution"), f"an empirical distribution draws from measured times; {fix}"
            )
        return kind
    samples_ms = resolve_samples(given.samples, kind.name, (*at, "samples"), find_file, notes)
    kind = kind.with_samples(samples_ms, paired=given.samples.paired)
    if given.service_ms or given.service_cv:
        notes.append(
            f"vnf_types.{kind.name} has samples, so its service_ms is their mean, {kind.service_ms:.3g}, "
            f"and its service_cv {kind.service_cv:.2g}"
        )
    if given.distribution in (None, "empirical"):
        return kind
    notes.append(f"vnf_types.{kind.name} is {given.distribution}, and only fitted to its samples")
    return replace(kind, distribution=given.distribution, samples_ms=(), paired=False)


def misspelt_types(specs: Mapping[str, TypeSpec], requests: Iterable[Request]) -> list[str]:
    """Notes on the new types that no request uses, and that look like a change to a built-in one."""
    new = [
        name
        for name, given in specs.items()
        if plain(name) not in BUILT_IN_TYPES and not given.function and not given.image
    ]
    used = {kind for request in requests for kind in request.vnfs.values()} if new else set()
    return [
        f"vnf_types.{name} is a new type that no request uses; did you mean {close[0]!r}?"
        for name in new
        if name not in used
        and (close := difflib.get_close_matches(plain(name), BUILT_IN_TYPES, n=1, cutoff=0.8))
    ]


def resolve_swap_rules(spec: SwapRulesSpec, types: Mapping[str, VnfType], notes: list[str]) -> SwapRules:
    families, names = {}, Names("type", types)
    for family in ("linear", "branch"):
        pairs = []
        for first, second in getattr(SwapRules(), family):
            if cause := conflict(types[first], types[second]):
                notes.append(f"the built-in swap of {first} and {second} is off: {cause}")
            else:
                pairs.append((first, second))
        for index, pair in enumerate(getattr(spec, family)):
            at = ("swap_rules", family, index)
            first, second = (names.find(name, at) for name in pair)
            if cause := conflict(types[first], types[second]):
                fix = "remove the pair, or correct the types"
                raise Problem(at, f"{first!r} and {second!r} conflict, and cannot swap: {cause}; {fix}")
            pairs.append((first, second))
        families[family] = tuple(dict.fromkeys(pairs))
    return SwapRules(**families)
