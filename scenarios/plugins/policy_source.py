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
from rqsafe.orchestrator.policies.registry import OPTIONS, POLICIES, Setup
from rqsafe.scenarios.spec.schema import LARGEST_AMOUNT, OrchestratorSpec, Problem, unknown

from .own_code import OwnCode, UnknownNameError, read_code, split_reference, take

ENTRY_POINTS = "rqsafe.policies"

# Before a built-in policy's name, this selects it even if an installed policy has that name.
BUILT_IN = "rqsafe:"
# Any other built-in name was free in release 0.1.0, so a user's entry point keeps it.
_FIRST_RELEASE = ("rq-safe", "rq-guard", "exact", "greedy-cpu", "latency-aware", "drl-ddqn", "gnn-dag")
_OBJECT = "object of the class "
_IN_A_MODULE = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


class UnusablePolicyError(PolicyError):
    """A policy that cannot be loaded or started. No request has been decided."""


@dataclass(frozen=True)
class PolicySource:
    name: str
    code: OwnCode | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    built_in: str | None = None  # Its key in POLICIES.

    @property
    def starts_afresh(self) -> bool:
        """Whether each `make` gives a policy with a state of its own. An installed module is loaded once."""
        return bool(self.built_in or self.code)

    @property
    def is_object(self) -> bool:
        """A program passed the policy itself, so it cannot be made again."""
        return self.name.startswith(_OBJECT)

    def check_runnable(self) -> None:
        if self.built_in:
            _check_options(self.built_in, self.options)
        if self.code or self.built_in or _IN_A_MODULE.fullmatch(self.name):
            return
        if self.is_object:
            cause = (
                f"a program gave this run its policy, an {self.name}; name one with --policy FILE.py:Class"
            )
            raise Problem(("orchestrator", "policy"), cause)
        if self.name not in (installed := _entry_points()):
            hint = unknown("policy", self.name, [*POLICIES, *installed])
            raise Problem(("orchestrator", "policy"), f"{hint} (your own is FILE.py:Class)")

    def make(self, weights: Weights, seed: int, has_bandwidth: bool = False) -> Policy:
        if self.built_in:
            return POLICIES[self.built_in](Setup(weights, seed, self.options, has_bandwidth))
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


def built_in_of(name: str) -> str | None:
    """The built-in policy that a name selects, if it selects one."""
    key = plain(name).removeprefix(BUILT_IN)
    return key if key in POLICIES and not _is_taken(key, name) else None


def find_policy(spec: OrchestratorSpec, locate: Callable[[str], Path], notes: list[str]) -> PolicySource:
    options = spec.policy_options
    if key := built_in_of(spec.policy):
        name = BUILT_IN + key if spec.policy != key and _is_taken(key, key) else key
        if options and key not in OPTIONS:
            notes.append(f"orchestrator.policy_options are not used: {key} is built in, and takes none")
        return PolicySource(name, None, OPTIONS[key] | options if key in OPTIONS else {}, key)
    if (key := plain(spec.policy)) in POLICIES:
        notes.append(f"{spec.policy} is your installed policy; the built-in one is {BUILT_IN}{key}")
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


def _is_taken(key: str, name: str) -> bool:
    return key not in _FIRST_RELEASE and name in _entry_points()


def _check_options(policy: str, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        at = ("orchestrator", "policy_options", name)
        if name not in OPTIONS[policy]:
            raise Problem(at, unknown(f"{policy} option", name, OPTIONS[policy]))
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= LARGEST_AMOUNT:
            raise Problem(at, f"should be a number from 0 to {LARGEST_AMOUNT:g}, not {value!r:.40}")


def _proposes(candidate: object) -> bool:
    return callable(getattr(candidate, "propose", None))


def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {each.name: each for each in entry_points(group=ENTRY_POINTS)}
