"""One decision as a few discrete choices: what a learning agent sees, in training and as a policy."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rqsafe.orchestrator import Plan, Rejection, Request, Snapshot
from rqsafe.orchestrator.model.orders import reordered
from rqsafe.orchestrator.policies.mlp import LONG_CHAIN, units
from rqsafe.orchestrator.policies.partial import (
    Option,
    PartialPlacement,
    allowed_swaps,
    proposal,
    remaining_of,
)

SLOTS = 8
LIMIT = 5.0  # Every feature lies within this of 0.

_REQUEST_FEATURES, _SLOT_FEATURES = 8, 10
# Features are divided by typical values, so that they lie near 1. Trained agents depend on all of these.
_BUDGET_UNITS, _RATE_PPS, _PRIORITY, _CPU = 4, 100, 3, 4
_GAP_GAIN = 4  # The gap between a slot and the best one is small, so it is magnified.

Observation = NDArray[np.float32]
Mask = NDArray[np.bool_]
Act = Callable[[Observation, Mask], int]


def observation_size(slots: int) -> int:
    return _REQUEST_FEATURES + slots * _SLOT_FEATURES


class _Order:
    def __init__(self, request: Request, snapshot: Snapshot) -> None:
        self.partial = PartialPlacement(request, snapshot)
        self._remaining_ms = remaining_of(request, snapshot)

    def least_ms(self, option: Option) -> float:
        """The least delay that the request can still have with this choice."""
        return max(
            self.partial.delay_ms, option.finish_ms + self._remaining_ms[self.partial.vnf, option.instance.id]
        )

    def options(self, slots: int) -> list[Option]:
        """Of more than there are slots, the most promising. They keep the scenario's order."""
        options = self.partial.options()
        kept = sorted(range(len(options)), key=lambda index: self.least_ms(options[index]))[:slots]
        return [options[index] for index in sorted(kept)]


class Steps:
    """First the order, where the request has a legal swap; then an instance for each VNF in turn."""

    def __init__(self, request: Request, snapshot: Snapshot, slots: int) -> None:
        self.answer: Plan | Rejection | None = None
        self._request, self._slots = request, slots
        swaps = allowed_swaps(request, snapshot)
        swapped = (reordered(request, [swap]) for swap in swaps[: slots - 1])
        self._orders = [_Order(each, snapshot) for each in (request, *swapped)]
        self._offer_choices()

    def mask(self) -> Mask:
        """The last action gives the request up, and is always allowed."""
        mask = np.arange(self._slots + 1) < len(self._choices)
        mask[-1] = True
        return mask

    def observation(self) -> Observation:
        request, partial = self._request, self._orders[0].partial
        seen = [
            float(len(self._orders) > 1),
            len(partial.chosen) / len(request.vnfs),
            (len(request.vnfs) - len(partial.chosen)) / LONG_CHAIN,
            units(request.budget_ms) / _BUDGET_UNITS,
            partial.delay_ms / request.budget_ms,
            np.log10(request.packets),
            request.rate_pps / _RATE_PPS,
            request.priority / _PRIORITY,
        ]
        least_ms = [order.least_ms(option) if option else np.inf for order, option in self._choices]
        for (_, option), own_ms in zip(self._choices, least_ms, strict=True):
            seen += [1.0, 1 - own_ms / request.budget_ms, _GAP_GAIN * (units(own_ms) - units(min(least_ms)))]
            if option is None:
                seen += [0.0] * (_SLOT_FEATURES - 3)
                continue
            instance = option.instance
            seen += map(
                units, (option.path_ms, instance.waiting_ms, instance.activation_ms, option.egress_ms)
            )
            seen += [option.utilisation, option.cpu / _CPU, float(instance.running)]
        seen += [0.0] * (observation_size(self._slots) - len(seen))
        return np.clip(seen, -LIMIT, LIMIT).astype(np.float32)

    def take(self, action: int) -> None:
        """An action that the mask forbids gives the request up too."""
        order = self._orders[0]
        if not 0 <= action < len(self._choices):
            self.answer = (
                Rejection(detail="the agent gave it up") if self._choices else proposal(order.partial)
            )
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


class AgentPolicy:
    """An agent of the environment as a policy. `act` maps an observation and a mask to an action."""

    def __init__(self, act: Act, slots: int = SLOTS) -> None:
        self.act, self._slots = act, slots

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        steps = Steps(request, snapshot, self._slots)
        while steps.answer is None:
            steps.take(int(self.act(steps.observation(), steps.mask())))
        return steps.answer
