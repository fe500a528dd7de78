"""Call a policy, which may be anyone's code, and make sure that its answer is one."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

from .plan import Plan, Policy, PolicyError, Reason, Rejection
from .request import Request
from .snapshot import Snapshot


def ask(policy: Policy, request: Request, snapshot: Snapshot) -> Plan | Rejection:
    try:
        answer = policy.propose(request, snapshot)
    except (Exception, SystemExit) as error:
        raise _fault(policy, request.id, f"it raised {error!r}") from error
    if not isinstance(answer, Plan | Rejection):
        raise _fault(policy, request.id, f"it must return a Plan or a Rejection, not {type(answer).__name__}")
    if not isinstance(answer.trace, Mapping):
        raise _fault(policy, request.id, "its trace must be a mapping")
    if isinstance(answer, Plan):
        return answer
    # A reason of its own becomes part of the detail, so that the records have a fixed set of reasons.
    is_known = isinstance(answer.reason, str) and answer.reason in _REASONS
    return replace(
        answer,
        reason=Reason(answer.reason) if is_known else Reason.DECLINED,
        detail=": ".join(map(str, filter(None, [None if is_known else answer.reason, answer.detail]))),
        predicted_ms=_finite(answer.predicted_ms),
        predicted_queue_ms=_finite(answer.predicted_queue_ms),
    )


def tell(policy: Policy, request_id: str, delay_ms: float | None) -> None:
    if observe := getattr(policy, "observe", None):
        try:
            observe(request_id, delay_ms)
        except (Exception, SystemExit) as error:
            raise _fault(policy, request_id, f"observe raised {error!r}") from error


_REASONS = frozenset(Reason) - {Reason.INSTALL_FAILED}


def _finite(value: object) -> float | None:
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def _fault(policy: Policy, request_id: str, problem: str) -> PolicyError:
    return PolicyError(f"the policy {type(policy).__name__} failed on request {request_id!r}: {problem}")
