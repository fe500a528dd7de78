"""What a policy is, and how to call one safely, since it may be anyone's code."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from numbers import Real
from typing import Any, Protocol

from rqsafe.orchestrator.model.actions import Action, Move, name_of
from rqsafe.orchestrator.model.plan import Plan, Reason, Rejection
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot


class PolicyError(RuntimeError):
    """A policy raised, which is then the cause of this, or gave something that is no answer."""


class Policy(Protocol):
    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        """Choose an order and instances, or give up with a reason.

        A policy only proposes: the orchestrator checks the plan again and commits it. Whatever is in
        the result's `trace` goes into the run's traces, as JSON.

        A policy may also have a method `observe(request_id, delay_ms)`. It then hears of each packet of
        an accepted request as it arrives, or with None as it is found lost.

        And it may have a method `review(snapshot)`, which is called every `review_ms`. That returns or yields
        any number of `Move`, `Start` and `Stop`.
        """


# A quicker form of a built-in `propose`, whose trace is lazy and may hold parts with `as_json`. It is
# found by the function, so a subclass or a wrapper that replaces `propose` is called, and gets plain data.
SHORTCUTS: dict[object, Callable[[Any, Request, Snapshot], Plan | Rejection]] = {}


def ask(policy: Policy, request: Request, snapshot: Snapshot) -> Plan | Rejection:
    try:
        shortcut = SHORTCUTS.get(getattr(propose := policy.propose, "__func__", None))
        answer = shortcut(propose.__self__, request, snapshot) if shortcut else propose(request, snapshot)  # type: ignore[attr-defined]
    except (Exception, SystemExit) as error:
        raise _fault(policy, request.id, f"it raised {error!r}") from error
    if not isinstance(answer, (Plan, Rejection)):
        raise _fault(policy, request.id, f"it must return a Plan or a Rejection, not {type(answer).__name__}")
    # Here and in `_finite`, naming the usual type first spares the slow test against an abstract class.
    if not (shortcut or isinstance(answer.trace, (dict, Mapping))):
        raise _fault(policy, request.id, "its trace must be a mapping")
    if isinstance(answer, Plan):
        return answer
    # A reason of its own becomes part of the detail, so that the records have a fixed set of reasons.
    is_known = isinstance(answer.reason, str) and answer.reason in _REASONS
    return Rejection(
        reason=Reason(answer.reason) if is_known else Reason.DECLINED,
        detail=": ".join(map(str, filter(None, [None if is_known else answer.reason, answer.detail]))),
        predicted_ms=_finite(answer.predicted_ms),
        predicted_queue_ms=_finite(answer.predicted_queue_ms),
        trace=answer.trace,
    )


def tell(policy: Policy, requests: Iterable[str], delays_ms: Iterable[float | None]) -> None:
    if observe := getattr(policy, "observe", None):
        for request_id, delay_ms in zip(requests, delays_ms, strict=True):
            try:
                observe(request_id, delay_ms)
            except (Exception, SystemExit) as error:
                raise _fault(policy, request_id, f"observe raised {error!r}") from error


def ask_review(policy: Policy, snapshot: Snapshot) -> list[Action]:
    def fault(problem: str) -> PolicyError:
        name = type(policy).__name__
        return PolicyError(f"the policy {name} failed in its review at {snapshot.now_ms:g} ms: {problem}")

    try:
        answer = policy.review(snapshot)  # type: ignore[attr-defined]
        is_many = isinstance(answer, Iterable)
        actions = [*islice(answer, _MOST_ACTIONS + 1)] if is_many else [] if answer is None else [answer]
    except (Exception, SystemExit) as error:
        raise fault(f"it raised {error!r}") from error
    if len(actions) > _MOST_ACTIONS:
        raise fault(f"it gave more than {_MOST_ACTIONS:,} actions")
    for action in actions:
        if not isinstance(action, Action):
            raise fault(f"each action must be a Move, a Start or a Stop, not {type(action).__name__}")
        if not isinstance(subject := name_of(action)[1], str):
            raise fault(f"{type(action).__name__} takes an id, not {type(subject).__name__}")
        if isinstance(action, Move) and not isinstance(action.plan, Plan):
            raise fault(f"Move takes a Plan, not {type(action.plan).__name__}")
        if isinstance(action, Move) and not isinstance(action.plan.trace, Mapping):
            raise fault("a plan's trace must be a mapping")
    return actions


_MOST_ACTIONS = 100_000  # Of one review, so that an endless generator is an error.
_REASONS = frozenset(Reason) - {Reason.INSTALL_FAILED, Reason.ILLEGAL_ACTION, Reason.NOT_READY}


def _finite(value: object) -> float | None:
    return float(value) if isinstance(value, (float, Real)) and math.isfinite(value) else None


def _fault(policy: Policy, request_id: str, problem: str) -> PolicyError:
    return PolicyError(f"the policy {type(policy).__name__} failed on request {request_id!r}: {problem}")
