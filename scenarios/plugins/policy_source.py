"""Where a policy comes from: this package, a user's file, an entry point, or an installed module."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from rqsafe.common.text import InputError, plain
from rqsafe.orchestrator import Policy, PolicyError
from rqsafe.orchestrator.policies.mlp import Weights
from rqsafe.orchestrator.policies.registry import POLICIES
from rqsafe.scenarios.spec.schema import OrchestratorSpec, Problem, unknown

from .own_code import OwnCode, UnknownNameError, read_code, split_reference, take

ENTRY_POINTS = "rqsafe.policies"

_OBJECT = "object of the class "
_IN_A_MODULE = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


class UnusablePolicyError(PolicyError):
    """A policy that cannot be loaded or started. No request has been decided."""


@dataclass(frozen=True)
class PolicySource:
    name: str
    code: OwnCode | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def check_installed(self) -> None:
        if self.code or self.name in POLICIES or _IN_A_MODULE.fullmatch(self.name):
            return
        if self.name.startswith(_OBJECT):
            cause = (
                f"a program gave this run its policy, an {self.name}; name one with --policy FILE.py:Class"
            )
            raise Problem(("orchestrator", "policy"), cause)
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
        except UnknownNameError as error:
            raise UnusablePolicyError(f"the policy {self.name} cannot be started: {error}") from None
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
        try:
            imported = import_module(module)
        except ModuleNotFoundError as error:
            if not f"{module}.".startswith(f"{error.name}."):
                raise
            fix = f"for a file, write {module.replace('.', '/')}.py:{path}"
            raise UnknownNameError(f"no module {module!r} is installed; {fix}") from error
        return reduce(take, path.split("."), imported)


def find_policy(spec: OrchestratorSpec, locate: Callable[[str], Path]) -> PolicySource:
    if plain(spec.policy) in POLICIES:
        return PolicySource(plain(spec.policy))
    options = spec.policy_options
    if (reference := split_reference(spec.policy)) is None:
        return PolicySource(spec.policy, None, options)
    try:
        code = read_code(locate(reference[0]), reference[1], spec.policy_home)
    except InputError as error:
        raise Problem(("orchestrator", "policy"), str(error)) from error
    return PolicySource(code.reference, code, options)


def source_of_object(policy: object) -> PolicySource:
    """For a policy object that a program has passed. It cannot be made again, so only its class is named."""
    if isinstance(policy, type) or not _proposes(policy):
        raise UnusablePolicyError(
            f"{policy!r} is no policy: give an object with a method propose, as in policy=Mine(), "
            "or give a policy's name to load_scenario"
        )
    return PolicySource(_OBJECT + type(policy).__name__)


def _proposes(candidate: object) -> bool:
    return callable(getattr(candidate, "propose", None))


def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {each.name: each for each in entry_points(group=ENTRY_POINTS)}
