"""Time a few decisions before the run, so that the time scale can allow for them."""

import time
from contextlib import suppress
from itertools import islice
from statistics import median
from typing import NamedTuple

from rqsafe.orchestrator import Commitment, PolicyError, RqSafe
from rqsafe.orchestrator.orchestrator import Orchestrator
from rqsafe.orchestrator.state.tables import Reading
from rqsafe.scenarios import Scenario

_REQUESTS = 9
_ENOUGH_REQUESTS, _ENOUGH_NS = 3, 200_000_000  # A slow policy gets fewer.


class TrialDecisions(NamedTuple):
    decision_ns: float
    plans: list[Commitment]


def try_decisions(scenario: Scenario) -> TrialDecisions:
    """A second object of the policy previews the first requests, on idle instances.

    RQ-SAFE stands in for a user's policy, which may share random numbers or files with a second object.
    """
    policy = scenario.make_policy() if scenario.policy_source.built_in else RqSafe()
    orchestrator = Orchestrator(scenario.infrastructure, policy, scenario.settings)
    idle = dict.fromkeys(scenario.infrastructure.resident, Reading(0, 0.0))
    times_ns: list[int] = []
    plans = []
    with suppress(PolicyError):  # The run meets it again, and has the records to show for it.
        for request in islice(scenario.requests(), _REQUESTS):
            began_ns = time.monotonic_ns()
            plans.append(orchestrator.preview(request, request.arrival_ms, idle).commitment)
            times_ns.append(time.monotonic_ns() - began_ns)
            if len(times_ns) >= _ENOUGH_REQUESTS and sum(times_ns[1:]) > _ENOUGH_NS:
                break
    # The first decision also loads code.
    return TrialDecisions(median(times_ns[1:] or [0.0]), [plan for plan in plans if plan])
