"""Record all that the orchestrator is told, and tell it to another one.

A snapshot is made from the ledger and the telemetry, and a policy may remember earlier ones. So the record
has every call that changes the ledger or reaches the policy, with the telemetry of each decision.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rqsafe import common, orchestrator, scenarios, topologies
from rqsafe.orchestrator import Classifier, Policy, PolicyError, Reason, Rejection, Request
from rqsafe.orchestrator.decision import Decision, Outcome
from rqsafe.orchestrator.model.actions import Action, name_of
from rqsafe.orchestrator.orchestrator import Activate, Install, Orchestrator, Telemetry
from rqsafe.orchestrator.state.snapshot import no_lap
from rqsafe.orchestrator.state.tables import LINK_READING, READING, Readings
from rqsafe.scenarios import Scenario

Call = Mapping[str, Any]  # What was told under `call`, and its arguments. The names are a stored format.

# Those whose arguments are plain values.
_PLAIN_CALLS = ("cancel", "end", "stop_idle_instances", "plan_emptied", "drained")


def first_call(scenario: Scenario) -> Call:
    """It heads the record. Making it reads our source files, so it must not wait until model time runs."""
    return {"call": "begin", "basis": basis_digest(scenario)}


def basis_digest(scenario: Scenario) -> str:
    """Of all else that a built-in policy's decision rests on. With another basis, it may rightly differ."""
    # A program may have replaced these, which the saved scenario does not show.
    given = scenario.settings, scenario.infrastructure.listed
    return hashlib.sha256(_source() + ascii(given).encode()).hexdigest()[:16]


@cache
def _source() -> bytes:
    folders = (
        Path(str(package.__file__)).parent for package in (common, topologies, orchestrator, scenarios)
    )
    return b"".join(path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))


class RecordedOrchestrator(Orchestrator):
    def __init__(self, scenario: Scenario, policy: Policy, write: Callable[[Call], None]) -> None:
        super().__init__(scenario.infrastructure, policy, scenario.settings)
        self._write = write

    def admit(
        self,
        request: Request,
        now_ms: float,
        telemetry: Telemetry,
        install: Install,
        lap: Callable[[str], None] = no_lap,
    ) -> Decision:
        decision = super().admit(request, now_ms, telemetry, install, lap)
        return self._decided("admit", decision, telemetry, request=_request_data(request))

    def move(
        self, request_id: str, unsent_packets: int, now_ms: float, telemetry: Telemetry, install: Install
    ) -> Decision:
        decision = super().move(request_id, unsent_packets, now_ms, telemetry, install)
        return self._decided("move", decision, telemetry, request=request_id, unsent_packets=unsent_packets)

    def review(self, now_ms: float, telemetry: Telemetry) -> list[Action]:
        actions = super().review(now_ms, telemetry)
        self._saw("review", now_ms, telemetry, actions=[*map(name_of, actions)])
        return actions

    def act(
        self,
        action: Action,
        unsent_packets: int | None,
        now_ms: float,
        telemetry: Telemetry,
        install: Install,
        activate: Activate,
    ) -> Outcome:
        outcome = super().act(action, unsent_packets, now_ms, telemetry, install, activate)
        refused = outcome.refusal is not None and outcome.refusal.reason == Reason.INSTALL_FAILED
        self._saw("act", now_ms, telemetry, unsent_packets=unsent_packets, refused=refused)
        return outcome

    def drained(self, instance_id: str) -> None:
        self._note("drained", instance_id)
        super().drained(instance_id)

    def preview(self, request: Request, now_ms: float, telemetry: Telemetry) -> Decision:
        decision = super().preview(request, now_ms, telemetry)
        return self._decided("preview", decision, telemetry, request=_request_data(request))

    def set_failures(self, links: Collection[frozenset[str]], instances: Collection[str]) -> None:
        self._write(
            {"call": "set_failures", "links": sorted(map(sorted, links)), "instances": sorted(instances)}
        )
        super().set_failures(links, instances)

    def cancel(self, request_id: str) -> None:
        self._note("cancel", request_id)
        super().cancel(request_id)

    def end(self, request_id: str, now_ms: float) -> None:
        self._note("end", request_id, now_ms)
        super().end(request_id, now_ms)

    def stop_idle_instances(self, now_ms: float) -> list[str]:
        if self.next_idle_stop_ms() <= now_ms:  # The run asks far more often than one is due.
            self._note("stop_idle_instances", now_ms)
        return super().stop_idle_instances(now_ms)

    def first_packets_reached(self, vnfs: Sequence[tuple[str, str]]) -> None:
        for each in vnfs:
            self._note("first_packet_reached", *each)
        super().first_packets_reached(vnfs)

    def packets_ended(
        self, requests: Sequence[str], seqs: Sequence[int], delays_ms: Sequence[float | None], late: list[int]
    ) -> None:
        places = set(late)
        for place, packet in enumerate(zip(requests, seqs, delays_ms, strict=True)):
            self._note("packet_ended", *packet, place in places)
        super().packets_ended(requests, seqs, delays_ms, late)

    def plan_emptied(self, request_id: str, plan: int, now_ms: float) -> None:
        self._note("plan_emptied", request_id, plan, now_ms)
        super().plan_emptied(request_id, plan, now_ms)

    def _note(self, call: str, *arguments: object) -> None:
        self._write({"call": call, "arguments": arguments})

    def _decided(self, call: str, decision: Decision, telemetry: Telemetry, **given: Any) -> Decision:
        refused = decision.reason == Reason.INSTALL_FAILED
        self._saw(call, decision.snapshot.now_ms, telemetry, **given, refused=refused)
        return decision

    def _saw(self, call: str, now_ms: float, telemetry: Telemetry, **given: Any) -> None:
        readings = Readings.of(telemetry)
        rows = readings.rows.tolist()
        self._write(
            {
                "call": call,
                **given,
                "now_ms": now_ms,
                "instances": {key: rows[number] for key, number in readings.numbers.items()},
                "links": None if readings.links is None else readings.links.tolist(),
            }
        )


def decide_again(scenario: Scenario, policy: Policy, calls: Iterable[Call]) -> Iterator[tuple[str, Decision]]:
    """Each admission and move, with the decision of a new orchestrator that was told the same.

    A review that now gives other actions is a `PolicyError`.
    """
    again = Orchestrator(scenario.infrastructure, policy, scenario.settings)
    actions: deque[Action] = deque()
    for call in calls:
        match name := call["call"]:
            case "admit":
                yield name, again.admit(_request(call), *_moment(call), _installed_as(call))
            case "move":
                given = call["request"], call["unsent_packets"], *_moment(call)
                yield name, again.move(*given, _installed_as(call))
            case "review":
                actions = deque(again.review(*_moment(call)))
                if (names := [[*name_of(each)] for each in actions]) != call["actions"]:
                    then = f"{call['actions']!s:.200}, and now gives {names!s:.200}"
                    raise PolicyError(f"the review at {call['now_ms']:g} ms gave {then}")
            case "act":
                effect = _installed_as(call)
                outcome = again.act(actions.popleft(), call["unsent_packets"], *_moment(call), effect, effect)
                if outcome.decision:
                    yield "move", outcome.decision
            case "preview":
                again.preview(_request(call), *_moment(call))
            case "set_failures":
                again.set_failures({*map(frozenset, call["links"])}, {*call["instances"]})
            case "packet_ended":
                request_id, seq, delay_ms, is_late = call["arguments"]
                again.packets_ended([request_id], [seq], [delay_ms], [0] if is_late else [])
            case "first_packet_reached":
                again.first_packets_reached([call["arguments"]])
            case _ if name in _PLAIN_CALLS:
                getattr(again, name)(*call["arguments"])
            case _:
                raise ValueError(f"unknown call {name!r:.40}")


def _request_data(request: Request) -> dict[str, Any]:
    data = {name: getattr(request, name) for name in Request.__dataclass_fields__}
    return data | {"classifier": request.classifier and asdict(request.classifier)}


def _request(call: Call) -> Request:
    data = call["request"]
    return Request(**data | {"classifier": data["classifier"] and Classifier(**data["classifier"])})


def _moment(call: Call) -> tuple[float, Readings]:
    numbers = {key: number for number, key in enumerate(call["instances"])}
    rows = np.array([*map(tuple, call["instances"].values())], READING)
    links = None if call["links"] is None else np.array([*map(tuple, call["links"])], LINK_READING)
    return float(call["now_ms"]), Readings(numbers, rows, links)


def _installed_as(call: Call) -> Callable[[object], float | Rejection]:
    return lambda order: Rejection(Reason.INSTALL_FAILED) if call["refused"] else call["now_ms"]
