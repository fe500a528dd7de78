"""Where a policy comes from: this package, a user's file, an entry point, or an installed module."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from ..orchestrator import Policy, PolicyError
from ..orchestrator.networks import Weights
from ..orchestrator.policies import POLICIES
from ..topologies.text import InputError, plain
from .own_code import OwnCode, read_code, split_reference
from .schema import OrchestratorSpec, Problem, unknown

ENTRY_POINTS = "rqsafe.policies"

_IN_A_MODULE = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


class UnusablePolicyError(PolicyError):
    """It failed before its first request."""


@dataclass(frozen=True)
class PolicySource:
    name: str
    code: OwnCode | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def check_installed(self) -> None:
        if self.code or self.name in POLICIES or _IN_A_MODULE.fullmatch(self.name):
            return
        if self.name not in (installed := _entry_points()):
            hint = unknown("policy", self.name, [*POLICIES, *installed])
            raise Problem(("orchestrator", "policy"), f"{hint} (your own is FILE.py:Class)")

    def make(self, weights: Weights) -> Policy:
        if self.name in POLICIES:
            return POLICIES[self.name](weights)
        try:
            found = self._load()
            policy: Policy = (
                found(**self.options) if isinstance(found, type) or not _proposes(found) else found
            )
        except (Exception, SystemExit) as error:
            raise UnusablePolicyError(f"the policy {self.name} cannot be started: {error!r}") from error
        if not _proposes(policy):
            raise UnusablePolicyError(
                f"{self.name} is no policy: it needs a method propose(self, request, snapshot)"
            )
        return policy

    def _load(self) -> Any:
        if self.code:
            return self.code.load()
        if not _IN_A_MODULE.fullmatch(self.name):
            return _entry_points()[self.name].load()
        module, _, path = self.name.partition(":")
        return reduce(getattr, path.split("."), import_module(module))


def find_policy(spec: OrchestratorSpec, locate: Callable[[str], Path]) -> PolicySource:
    if plain(spec.policy) in POLICIES:
        return PolicySource(plain(spec.policy))
    options = _typed(spec.policy_options)
    if (reference := split_reference(spec.policy)) is None:
        return PolicySource(spec.policy, None, options)
    try:
        code = read_code(locate(reference[0]), reference[1], spec.policy_home)
    except InputError as error:
        raise Problem(("orchestrator", "policy"), str(error)) from error
    return PolicySource(code.reference, code, options)


def _proposes(candidate: object) -> bool:
    return callable(getattr(candidate, "propose", None))


def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {each.name: each for each in entry_points(group=ENTRY_POINTS)}


def _typed(value: Any) -> Any:
    """A scenario's scalars are text until a schema types them, and these have none."""
    if isinstance(value, dict):
        return {key: _typed(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_typed, value))
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[+-]?\d{1,100}", value):
        return int(value)
    if re.fullmatch(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?", value):
        return float(value)
    return {"true": True, "false": False}.get(value.lower(), value)
