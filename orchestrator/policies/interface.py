"""What a policy is, and how to call one safely, since it may be anyone's code."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Protocol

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
        """


def ask(policy: Policy, request: Request, snapshot: Snapshot) -> Plan | Rejection:
    try:
        answer = policy.propose(request, snapshot)
    except (Exception, SystemExit) as error:
        raise _fault(policy, request.id, f"it raised {error!r}") from error
    if not isinstance(answer, (Plan, Rejection)):
        raise _fault(policy, request.id, f"it must return a Plan or a Rejection, not {type(answer).__name__}")
    # Here and in `_finite`, naming the usual type first spares the slow test against an abstract class.
    if not isinstance(answer.trace, (dict, Mapping)):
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


def tell(policy: Policy, request_id: str, delay_ms: float | None) -> None:
    if observe := getattr(policy, "observe", None):
        try:
            observe(request_id, delay_ms)
        except (Exception, SystemExit) as error:
            raise _fault(policy, request_id, f"observe raised {error!r}") from error


_REASONS = frozenset(Reason) - {Reason.INSTALL_FAILED}


def _finite(value: object) -> float | None:
    return float(value) if isinstance(value, (float, Real)) and math.isfinite(value) else None


def _fault(policy: Policy, request_id: str, problem: str) -> PolicyError:
    return PolicyError(f"the policy {type(policy).__name__} failed on request {request_id!r}: {problem}")
