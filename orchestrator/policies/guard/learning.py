"""What the guard learns from the packets of its requests: its own error, and how many promises it breaks."""

import math
from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass

from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.settings import Settings

from .constants import GuardTuning

_LATE_SHARE = 0.05  # Of packets, above their predicted 95th percentile.
_ROUNDING_MS = 1e-6
_LEAST_STRETCH, _MOST_STRETCH = 0.5, 4.0
# After n packets, the next one moves the stretch with a gain of _GAIN / (n + _GAIN_PACKETS), or _LEAST_GAIN.
_GAIN, _GAIN_PACKETS, _LEAST_GAIN = 2, 100, 0.002
# One request may raise the stretch by about this share. It may be in a surge that says nothing of the rest.
_MOST_FROM_ONE = 0.15
_SCATTER = 1.2  # Chance alone moves the stretch about this far from 1.
_FORGETTING_MS = 3000.0  # While no packet is seen, the stretch returns to 1 with this time constant.


@dataclass(slots=True)
class _Stretch:
    """It scales the time at instances until 5% of packets exceed their predicted 95th percentile."""

    factor: float = 1.0
    applied: float = 1.0  # The factor, phased in once it is beyond its usual scatter.
    packets: int = 0
    packets_seen: int = 0  # By the latest decision.


@dataclass(slots=True)
class Promise:
    stretch: _Stretch
    budget_ms: float
    late_allowed: float
    expected: Sequence[float]  # As the fields of a flow from `risk` to `blame`.
    is_heard: bool = False
    raised: float = 0.0


class Experience:
    def __init__(self) -> None:
        self.promises: dict[str, Promise] = {}
        self._stretches: defaultdict[tuple[str, bool], _Stretch] = defaultdict(_Stretch)
        self._now_ms, self._settings, self._corrects = 0.0, Settings(), True
        self._debt = 0.0  # The promises that were broken, less those that were allowed to be.

    def advance(self, now_ms: float, settings: Settings, active: Container[str]) -> None:
        """A stretch decays while no packet is seen. Otherwise one that rejects all would stay for ever."""
        self.promises = {key: each for key, each in self.promises.items() if key in active}
        for stretch in self._stretches.values():
            if stretch.packets == stretch.packets_seen:
                stretch.factor **= math.exp((self._now_ms - now_ms) / _FORGETTING_MS)
            stretch.packets_seen = stretch.packets
            beyond = abs(math.log(stretch.factor)) / math.log(_SCATTER) - 1
            stretch.applied = stretch.factor ** min(1.0, max(0.0, 2 * beyond))
        self._now_ms, self._settings, self._corrects = now_ms, settings, "correction" not in settings.without

    def stretch(self, request: Request) -> _Stretch:
        """The model errs differently for each kind of sender, and for a single packet."""
        return self._stretches[request.spacing, request.expected_packets == 1]

    def expect(self, request: Request, expected: Sequence[float]) -> Promise:
        if (promise := self.promises.get(request.id)) is None:
            allowed = math.inf if request.classifier else request.late_allowed
            promise = self.promises[request.id] = Promise(
                self.stretch(request), request.budget_ms, allowed, expected
            )
        promise.expected = expected
        return promise

    def limit(self, open_risk: float, tuning: GuardTuning) -> float:
        """The risk that the next admission may take, given that of the promises which are still open.

        It rises while fewer promises break than the allowance, and falls while more do. The debt is kept
        where it has an effect, so that neither a long calm nor an outage is remembered for long.
        """
        most, allowance = self._settings.risk, self._settings.allowance
        if "allowance" in self._settings.without or allowance >= most:
            return min(most, tuning.boldness * allowance)
        even = tuning.boldness * allowance
        lowest, highest = (tuning.patience * math.log(even / each) - open_risk for each in (most, allowance))
        self._debt = min(max(self._debt, lowest), max(highest, 0.0))
        return min(most, max(allowance, even * math.exp(-(self._debt + open_risk) / tuning.patience)))

    def observe(self, request_id: str, delay_ms: float | None) -> None:
        if (promise := self.promises.get(request_id)) is None:
            return
        if not promise.is_heard:
            promise.is_heard = True
            self._debt -= self._settings.allowance
        if delay_ms is None or delay_ms > promise.budget_ms + _ROUNDING_MS:
            self._debt += promise.late_allowed == 0
            promise.late_allowed -= 1
        # A loss says nothing of how long a queue was.
        if self._corrects and delay_ms is not None and promise.raised <= _MOST_FROM_ONE:
            stretch, (_, network_ms, instances_ms, links_ms, blame) = promise.stretch, promise.expected
            stretch.packets += 1
            exceeds = delay_ms > network_ms + links_ms + stretch.factor * instances_ms + _ROUNDING_MS
            step = (
                max(_LEAST_GAIN, _GAIN / (stretch.packets + _GAIN_PACKETS)) * (exceeds - _LATE_SHARE) * blame
            )
            promise.raised += step
            stretch.factor = min(max(stretch.factor * math.exp(step), _LEAST_STRETCH), _MOST_STRETCH)
