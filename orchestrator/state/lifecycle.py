"""Why each instance runs, when it may stop, and whether a new plan may use it."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import count

from rqsafe.orchestrator.model.resources import Infrastructure

from .roster import Roster


class Lifecycle:
    """The three public sets are replaced and never changed, so snapshots can share them."""

    def __init__(self, infrastructure: Infrastructure, roster: Roster, keep_alive_ms: float) -> None:
        self._infrastructure, self._roster, self._keep_alive_ms = infrastructure, roster, keep_alive_ms
        # They run until a policy stops them.
        self.kept = frozenset(key for key, each in infrastructure.instances.items() if each.warm)
        self.stopping: frozenset[str] = frozenset()
        self._has_dedicated = any(each.type.dedicated for each in infrastructure.instances.values())
        self._withheld: set[str] = set()
        self._frozen: frozenset[str] | None = None  # The same, until it changes.
        # Of an instance: the VNFs that plans in use have put there.
        self._users: defaultdict[str, int] = defaultdict(int)
        self._expiry_ms: dict[str, float] = {}  # When an instance that has no users, and is not kept, stops.
        self._copies: dict[str, list[str]] = {}  # A dedicated type's further instances, by their original.

    @property
    def withheld(self) -> frozenset[str]:
        """No new plan may use them."""
        if self._frozen is None:
            self._frozen = frozenset(self._withheld)
        return self._frozen

    def enter(self, keys: Iterable[str]) -> None:
        """A plan has put a VNF on each of these."""
        for key in keys:
            self._users[key] += 1
            self._expiry_ms.pop(key, None)
            if self._has_dedicated:
                self._offer(key)

    def leave(self, keys: Iterable[str], now_ms: float) -> None:
        """No packet of a plan will come to these any more. A dedicated instance has no keep-alive."""
        for key in keys:
            self._users[key] -= 1
            if not self._users[key] and key not in self.kept and key not in self.stopping:
                is_dedicated = self._roster.instances[key].type.dedicated
                self._expiry_ms[key] = now_ms + (0.0 if is_dedicated else self._keep_alive_ms)
            if self._has_dedicated:
                self._offer(key)

    def keep(self, key: str) -> None:
        self._set(key, self.kept | {key}, self.stopping - {key})

    def drain(self, key: str) -> None:
        self._set(key, self.kept - {key}, self.stopping | {key})

    def stopped(self, key: str) -> None:
        self._set(key, self.kept, self.stopping - {key})

    def next_expiry_ms(self) -> float:
        return min(self._expiry_ms.values()) if self._expiry_ms else math.inf

    def expired(self, now_ms: float) -> list[str]:
        return [key for key, at_ms in self._expiry_ms.items() if at_ms <= now_ms]

    def deserted(self) -> list[str]:
        """Those that are stopping, and that no plan uses any more."""
        return sorted(key for key in self.stopping if not self._users[key])

    def _set(self, key: str, kept: frozenset[str], stopping: frozenset[str]) -> None:
        if (key in stopping) != (key in self.stopping):
            self._withhold(key, key in stopping)
        self.kept, self.stopping = kept, stopping
        self._expiry_ms.pop(key, None)
        self._offer(key)

    def _offer(self, key: str) -> None:
        """Of a dedicated instance and its copies, offer those that run and are free, or else one cold one."""
        roster = self._roster
        if not (instance := roster.instances[key]).type.dedicated:
            return
        copies = self._copies.setdefault(instance.original, [])
        alike = [instance.original, *copies]
        offered = [each for each in alike if each in self.kept and not self._users[each]]
        offered = offered or [each for each in alike if not roster.is_running(each)][:1]
        if not offered and self._infrastructure.is_anywhere:
            names = (f"{instance.original}#{number}" for number in count(len(alike) + 1))
            copies += (offered := [next(name for name in names if name not in roster.instances)])
            roster.add(self._infrastructure.instances[offered[0]])
        for each in {*alike, *offered}:
            self._withhold(each, each not in offered)

    def _withhold(self, key: str, is_withheld: bool) -> None:
        if is_withheld != (key in self._withheld):
            (self._withheld.add if is_withheld else self._withheld.remove)(key)
            self._frozen = None
