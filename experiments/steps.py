"""One decision as a few discrete choices: what a learning agent sees, in training and as a policy."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rqsafe.orchestrator import Plan, Rejection, Request, Snapshot
from rqsafe.orchestrator.model.orders import reordered
from rqsafe.orchestrator.policies.mlp import LONG_CHAIN, units
from rqsafe.orchestrator.policies.partial import (
    Option,
    PartialPlacement,
    advance,
    allowed_swaps,
    proposal,
    remaining_of,
)

from . import link_features

SLOTS = 8
LIMIT = 5.0  # Every feature lies within this of 0.

REQUEST_FEATURES, SLOT_FEATURES = 8, 10
# Features are divided by typical values, so that they lie near 1. Trained agents depend on all of these.
_BUDGET_UNITS, _RATE_PPS, _PRIORITY, CPU = 4, 100, 3, 4
GAP_GAIN = 4  # The gap between a slot and the best one is small, so it is magnified.

GIVEN_UP = Rejection(detail="the agent gave it up")

Observation = NDArray[np.float32]
Mask = NDArray[np.bool_]
Act = Callable[[Observation, Mask], int]


def observation_size(slots: int, version: int = 0) -> int:
    size = REQUEST_FEATURES + slots * SLOT_FEATURES
    return size + link_features.size(slots) if version else size


def request_features(request: Request, chooses_order: bool, placed: int, delay_ms: float) -> list[float]:
    return [
        float(chooses_order),
        placed / len(request.vnfs),
        (len(request.vnfs) - placed) / LONG_CHAIN,
        units(request.budget_ms) / _BUDGET_UNITS,
        delay_ms / request.budget_ms,
        math.log10(request.packets),
        request.rate_pps / _RATE_PPS,
        request.priority / _PRIORITY,
    ]


def check_version(version: int) -> int:
    if version not in (0, 1):
        raise ValueError(f"the version is 0 or 1, as in rqsafe/Placement-v1, not {version!r}")
    return version


class _Order:
    def __init__(self, request: Request, snapshot: Snapshot) -> None:
        self.partial = PartialPlacement(request, snapshot)
        self._remaining_ms = remaining_of(request, snapshot)

    def least_ms(self, option: Option) -> float:
        """The least delay that the request can still have with this choice."""
        return max(self.partial.delay_ms, self._end_ms(self.partial, option))

    def completed(self) -> PartialPlacement:
        """With the most promising option for each VNF that is left, as far as there are any."""
        return advance(
            self.partial,
            lambda partial, options: int(np.argmin([self._end_ms(partial, each) for each in options])),
        )

    def options(self, slots: int) -> list[Option]:
        """Of more than there are slots, the most promising. They keep the scenario's order."""
        options = self.partial.options()
        kept = sorted(range(len(options)), key=lambda index: self.least_ms(options[index]))[:slots]
        return [options[index] for index in sorted(kept)]

    def _end_ms(self, partial: PartialPlacement, option: Option) -> float:
        return option.finish_ms + self._remaining_ms[partial.vnf, option.instance.id]


class Steps:
    """First the order, where the request has a legal swap; then an instance for each VNF in turn.

    Version 1 has the same slots as version 0. It appends what it sees of links, and masks dead ends too.
    """

    def __init__(self, request: Request, snapshot: Snapshot, slots: int, version: int = 0) -> None:
        self.answer: Plan | Rejection | None = None
        self._request, self._slots, self._version = request, slots, version
        swaps = allowed_swaps(request, snapshot)
        swapped = (reordered(request, [swap]) for swap in swaps[: slots - 1])
        self._orders = [_Order(each, snapshot) for each in (request, *swapped)]
        self._offer_choices()

    def mask(self) -> Mask:
        """The last action gives the request up, and is always allowed."""
        mask = np.zeros(self._slots + 1, bool)
        mask[[*self._allowed, -1]] = True
        return mask

    def observation(self) -> Observation:
        request, partial = self._request, self._orders[0].partial
        seen = request_features(request, len(self._orders) > 1, len(partial.chosen), partial.delay_ms)
        least_ms = [order.least_ms(option) if option else np.inf for order, option in self._choices]
        for (_, option), own_ms in zip(self._choices, least_ms, strict=True):
            seen += [1.0, 1 - own_ms / request.budget_ms, GAP_GAIN * (units(own_ms) - units(min(least_ms)))]
            if option is None:
                seen += [0.0] * (SLOT_FEATURES - 3)
                continue
            instance = option.instance
            seen += map(
                units, (option.path_ms, instance.waiting_ms, instance.activation_ms, option.egress_ms)
            )
            seen += [option.utilisation, option.cpu / CPU, float(instance.running)]
        seen += [0.0] * (observation_size(self._slots) - len(seen))
        if self._version:
            # An order is judged by the routes of a whole placement, since a swap shows only further on.
            outcomes = (
                order.completed() if len(self._orders) > 1 or option is None else order.partial.take(option)
                for order, option in self._choices
            )
            seen += link_features.observe(partial, outcomes, self._slots)
        return np.clip(seen, -LIMIT, LIMIT).astype(np.float32)

    def take(self, action: int) -> None:
        """An action that the mask forbids gives the request up too."""
        if action not in self._allowed:
            # Without a choice, the reason is what the VNF at the dead end lacks.
            self.answer = GIVEN_UP if self._allowed else proposal(self._orders[0].completed())
            return
        order, option = self._choices[action]
        if option and len(self._orders) == 1:
            order.partial = order.partial.take(option)
        self._orders = [order]
        if order.partial.is_complete:
            self.answer = proposal(order.partial)
        else:
            self._offer_choices()

    def _offer_choices(self) -> None:
        self._choices: list[tuple[_Order, Option | None]]
        if len(self._orders) > 1:
            self._choices = [(order, next(iter(order.options(1)), None)) for order in self._orders]
        else:
            self._choices = [(self._orders[0], option) for option in self._orders[0].options(self._slots)]
        self._allowed = [
            slot
            for slot, (order, option) in enumerate(self._choices)
            if not self._version or (option and order.least_ms(option) < np.inf)
        ]


class AgentPolicy:
    """An agent of the environment as a policy. `act` maps an observation and a mask to an action.

    `slots` and `version` are those of the environment in which it was trained.
    """

    def __init__(self, act: Act, slots: int = SLOTS, version: int = 0) -> None:
        self.act, self._slots, self._version = act, slots, check_version(version)

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        steps = Steps(request, snapshot, self._slots, self._version)
        while steps.answer is None:
            steps.take(int(self.act(steps.observation(), steps.mask())))
        return steps.answer
