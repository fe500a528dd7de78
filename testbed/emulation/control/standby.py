"""The spare VNF containers, which become instances on demand and are spare again afterwards."""

import time
from collections import Counter, deque
from collections.abc import Callable
from itertools import count, islice

from rqsafe.scenarios import Scenario
from rqsafe.scenarios.plugins.own_vnfs import OwnVnf
from rqsafe.testbed.errors import DeployError, PrerequisiteError
from rqsafe.vnfs.control import VNF, FunctionFailed, FunctionLoaded, LoadFunction, TornDown, VnfReport

from .server import AgentConnected, AgentGone, ControlServer, Presence

BUILT_IN = ""  # The pool for all built-in functions. Each type with a user's code has one of its own.

# By default the start has at most so many containers, unless that leaves fewer spare ones than the least.
_USUAL_CONTAINERS, _LEAST_SPARE, _MOST_SPARE = 56, 8, 32
_OWN_SPARE = 4  # Of each type with a user's code.
_REFILL = 12  # Further containers start while a pool has fewer than this, and fewer than it began with.
_MOST_CONTAINERS = 400
_PATIENCE_S = 60.0
_FIRST_TAG = 2  # Every other frame has the tag 1.


def standby_sizes(scenario: Scenario) -> dict[str, int]:
    """How many containers each pool begins with. None has more than could ever be used at once."""
    infrastructure, possible = scenario.infrastructure, _possible(scenario)
    usual = min(_MOST_SPARE, max(_LEAST_SPARE, _USUAL_CONTAINERS - len(infrastructure.resident)))
    if possible and (asked := sum(len(each.vnfs) for each in islice(scenario.requests(), usual))):
        usual = min(usual, max(_LEAST_SPARE, asked))
    return {
        pool: min(most, scenario.standby or (usual if pool == BUILT_IN else _OWN_SPARE))
        for pool, most in possible.items()
    }


def _possible(scenario: Scenario) -> Counter[str]:
    """How many containers of each pool could be in use at once."""
    possible = Counter[str]()
    for instance in scenario.infrastructure.instances.values():
        pool = instance.type.name if instance.type.name in scenario.own_vnfs else BUILT_IN
        if instance.type.dedicated and scenario.infrastructure.is_anywhere:
            possible[pool] = _MOST_CONTAINERS
        elif instance.on_demand:
            possible[pool] += 1
    return possible


class Standby:
    """`launch` starts a container with a name for a pool, and `on_ready` gets its pool and its pid.

    A container's name is also the number that tags its frames.
    """

    def __init__(
        self,
        server: ControlServer,
        scenario: Scenario,
        launch: Callable[[str, str], None],
        on_ready: Callable[[str, int], None],
    ) -> None:
        self.waits = 0  # How often a commit had to wait for a container to start.
        self.waited_s = 0.0
        self._server, self._own_vnfs, self._sizes = server, scenario.own_vnfs, standby_sizes(scenario)
        self._launch, self._on_ready = launch, on_ready
        self._tags = count(len(scenario.infrastructure.resident) + _FIRST_TAG)
        self._pools: dict[str, str] = {}  # Of each living container.
        self._spare: dict[str, deque[str]] = {pool: deque() for pool in self._sizes}
        self._coming: set[str] = set()  # Those that are starting, or forgetting their last instance.
        self._possible = _possible(scenario)
        self.started = 0

    @property
    def is_full(self) -> bool:
        return not self._coming

    def fill(self) -> None:
        for pool, size in self._sizes.items():
            self._refill(pool, size)

    def take(self, type_name: str) -> str:
        """The name of a spare container. If there is none, this waits for the next."""
        pool = type_name if type_name in self._own_vnfs else BUILT_IN
        if not (spare := self._spare[pool]):
            self._refill(pool, 1)
            if not any(self._pools[name] == pool for name in self._coming):
                raise DeployError(f"the emulation has {_MOST_CONTAINERS} containers on demand, and no more")
            began_s = time.monotonic()
            has_come = self._server.wait(lambda: spare, _PATIENCE_S)
            self.waits, self.waited_s = self.waits + 1, self.waited_s + time.monotonic() - began_s
            if not has_come:
                raise DeployError(f"no container for the type {type_name!r} started in {_PATIENCE_S:g} s")
        name = spare.popleft()
        self._refill(pool, min(_REFILL, self._sizes[pool]))
        return name

    def expect(self, name: str) -> None:
        """This container has been told to forget its instance."""
        if name in self._pools:
            self._coming.add(name)

    def notice(self, name: str, report: VnfReport | Presence) -> None:
        if (pool := self._pools.get(name)) is None:
            return
        match report:
            case AgentConnected() | TornDown():
                if isinstance(report, AgentConnected):
                    self._on_ready(pool, report.pid)
                if pool == BUILT_IN:
                    self._add_spare(name)
                else:
                    self._server.send(VNF, load_order(self._own_vnfs[pool]), name)
            case FunctionLoaded():
                self._add_spare(name)
            case FunctionFailed(traceback):
                raise PrerequisiteError(
                    f"the function of the type {pool!r} failed in its instance:\n{traceback}"
                )
            case AgentGone():
                del self._pools[name]
                self._coming.discard(name)
                if name in self._spare[pool]:
                    self._spare[pool].remove(name)

    def _add_spare(self, name: str) -> None:
        self._coming.discard(name)
        self._spare[self._pools[name]].append(name)

    def _refill(self, pool: str, size: int) -> None:
        lacking = size - len(self._spare[pool]) - sum(self._pools[name] == pool for name in self._coming)
        room = self._possible[pool] - sum(each == pool for each in self._pools.values())
        for _ in range(min(lacking, room, _MOST_CONTAINERS - len(self._pools))):
            self._pools[name := str(next(self._tags))] = pool
            self._coming.add(name)
            self.started += 1
            self._launch(name, pool)


def load_order(own: OwnVnf) -> LoadFunction:
    return LoadFunction(own.code.source, own.code.path, own.code.name) if own.code else LoadFunction()
