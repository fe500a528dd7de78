"""The one writer of shared state: it asks the policy, checks the plan, and commits all or nothing."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rqsafe.topologies import Topology

from .admission import CheckedPlan, check_plan, cold_overflow, lack_of_room
from .decision import Decision, Outcome
from .model.actions import Action, Start, Stop
from .model.cpu import cpu_demand
from .model.delay import estimate_delay
from .model.plan import Commitment, Plan, Reason, Rejection
from .model.request import Request
from .model.resources import Infrastructure
from .model.settings import Settings
from .policies.interface import Policy, ask, ask_review, tell
from .state.ledger import Ledger
from .state.snapshot import Snapshot, installed_routing, no_lap
from .state.tables import Reading, Readings, Tables

Telemetry = Mapping[str, Reading]  # By instance.
# It puts a plan's rules into the network and gives the time of that, or says why the network refused them.
Install = Callable[[Commitment], float | Rejection]

Activate = Callable[[tuple[str, ...]], float | Rejection]  # Likewise for the start of instances.


class Orchestrator:
    """A request is admitted, may be moved, and ends. The ledger changes only through these methods."""

    def __init__(self, infrastructure: Infrastructure, policy: Policy, settings: Settings) -> None:
        self._ledger = Ledger(infrastructure, settings)
        self._policy = policy
        self._settings = settings

    # Changes

    def admit(
        self,
        request: Request,
        now_ms: float,
        telemetry: Telemetry,
        install: Install,
        lap: Callable[[str], None] = no_lap,
    ) -> Decision:
        """Accept and commit a new request, or reject it and change nothing. `lap` times the stages."""
        if self._ledger.is_active(request.id):
            raise ValueError(f"request {request.id!r} is already active")
        decision, checked = self._decide(request, self._ledger.snapshot(now_ms, telemetry, lap=lap))
        if checked:
            decision = self._commit(decision, checked, install)
        lap("check")
        return decision

    def move(
        self, request_id: str, unsent_packets: int, now_ms: float, telemetry: Telemetry, install: Install
    ) -> Decision:
        """Plan the rest of an active request again. A rejection, or the same plan again, changes nothing.

        The old plan's instances stay in use until `plan_emptied`, since packets are still on their way there.
        """
        return self._move(request_id, unsent_packets, now_ms, telemetry, install)

    def review(self, now_ms: float, telemetry: Telemetry) -> list[Action]:
        """What the policy wants done. Nothing changes until each is given to `act`."""
        return ask_review(self._policy, self.policy_view(now_ms, telemetry))

    def act(
        self,
        action: Action,
        unsent_packets: int | None,
        now_ms: float,
        telemetry: Telemetry,
        install: Install,
        activate: Activate,
    ) -> Outcome:
        """Check one action of a review, and commit it or change nothing.

        `unsent_packets` are those of the request to be moved, and None unless it is still active.
        """
        if isinstance(action, Start):
            return self._start(action.instance_id, self.snapshot(now_ms, telemetry), activate)
        if isinstance(action, Stop):
            if not self._ledger.is_running(key := action.instance_id):
                return Outcome(Rejection(Reason.ILLEGAL_ACTION, f"no instance {key!r} is running"))
            return Outcome(commit_ms=now_ms if self._ledger.drain(key) else None)
        if not self._ledger.is_active(key := action.request_id) or unsent_packets is None:
            return Outcome(Rejection(Reason.ILLEGAL_ACTION, f"no request {key!r} is active"))
        decision = self._move(key, unsent_packets, now_ms, telemetry, install, action.plan)
        refusal = decision.outcome if isinstance(decision.outcome, Rejection) else None
        return Outcome(
            refusal, decision.commit_ms, decision.commitment.started if decision.commitment else (), decision
        )

    def drained(self, instance_id: str) -> None:
        """A deserted instance has served its last job, and stops."""
        self._ledger.stop(instance_id)

    def cancel(self, request_id: str) -> None:
        """Free a deleted request's CPU and bandwidth at once. Its instances go on serving until `end`."""
        self._ledger.free(request_id)

    def end(self, request_id: str, now_ms: float) -> None:
        """Free all that a request holds. Ending it twice is harmless."""
        self._ledger.release(request_id, now_ms)

    def set_failures(self, links: Collection[frozenset[str]], instances: Collection[str]) -> None:
        """All that is known to be down now. No new plan uses it; `move` repairs the old plans."""
        self._ledger.set_down(links, instances)

    def stop_idle_instances(self, now_ms: float) -> list[str]:
        """Stop the instances whose keep-alive has run out, and name them."""
        return self._ledger.stop_idle(now_ms)

    def first_packets_reached(self, vnfs: Sequence[tuple[str, str]]) -> None:
        """Each is a request's id and a VNF. From now on the instance's own telemetry counts that packet."""
        self._ledger.first_packets_reached(vnfs)

    def packets_ended(
        self, requests: Sequence[str], seqs: Sequence[int], delays_ms: Sequence[float | None], late: list[int]
    ) -> None:
        """By column. A lost packet has no delay, and `late` has the places of the late and the lost ones."""
        self._ledger.packets_ended(requests, seqs, late)
        tell(self._policy, requests, delays_ms)

    def plan_emptied(self, request_id: str, plan: int, now_ms: float) -> None:
        """The last packet on one of a request's plans has ended. Plans are numbered from 0."""
        self._ledger.leave_old_plan(request_id, plan, now_ms)

    # Questions, which change nothing

    @property
    def topology(self) -> Topology:
        """Without the links that are known to be down."""
        return self._ledger.topology

    @property
    def has_review(self) -> bool:
        return callable(getattr(self._policy, "review", None))

    def down_links(self) -> frozenset[frozenset[str]]:
        return self._ledger.down_links()

    def reserved_cpu(self) -> NDArray[np.float64]:
        """In the order of the topology's nodes."""
        return self._ledger.reserved_cpu()

    def reserved_mbps(self) -> NDArray[np.float64]:
        """In the order of the whole topology's `limited_arcs`."""
        return self._ledger.reserved_mbps()

    def held(self) -> tuple[int, float]:
        """How many instances run or are starting, and all the CPU that is reserved."""
        return self._ledger.held()

    def deserted_instances(self) -> list[str]:
        """Those that a review has stopped, and that no plan uses any more."""
        return self._ledger.deserted()

    def next_idle_stop_ms(self) -> float:
        return self._ledger.next_expiry_ms()

    def snapshot(self, now_ms: float, telemetry: Telemetry) -> Snapshot:
        """The true state."""
        return self._ledger.snapshot(now_ms, telemetry)

    def tables(self, now_ms: float, telemetry: Readings) -> Tables:
        """The arrays behind that."""
        return self._ledger.tables(now_ms, telemetry)

    def policy_view(self, now_ms: float, telemetry: Telemetry) -> Snapshot:
        """What a policy would be shown now. The settings may hide or falsify parts of the state."""
        return self._visible(self.snapshot(now_ms, telemetry).as_estimated())

    def preview(self, request: Request, now_ms: float, telemetry: Telemetry) -> Decision:
        """What `admit` would answer now."""
        return self._decide(request, self.snapshot(now_ms, telemetry), is_preview=True)[0]

    def is_within_budget(self, request_id: str, now_ms: float, telemetry: Telemetry) -> bool:
        """Whether an active request's plan, on its installed routes, would still meet its budget."""
        plan, snapshot = self._ledger.commitment_of(request_id), self.snapshot(now_ms, telemetry)
        if not all(map(snapshot.instance, plan.placement.values())):
            return False
        return _delay_ms(plan, snapshot) <= plan.request.budget_ms

    def _visible(self, snapshot: Snapshot) -> Snapshot:
        if not self._settings.link_aware:
            snapshot = snapshot.without_bandwidth()
        if self._settings.queue_aware:
            return snapshot
        if not self._settings.check_drives_fallback:
            return snapshot.without_queues()
        waiting_ms = {key: instance.waiting_ms for key, instance in snapshot.instances.items()}
        return replace(snapshot.without_queues(), checked_waiting_ms=waiting_ms)

    def _move(
        self,
        request_id: str,
        unsent_packets: int,
        now_ms: float,
        telemetry: Telemetry,
        install: Install,
        plan: Plan | None = None,
    ) -> Decision:
        old = self._ledger.commitment_of(request_id)
        request = replace(old.request, packets=unsent_packets)
        snapshot = self._ledger.snapshot(now_ms, telemetry, moving=request_id)
        decision, checked = self._decide(request, snapshot, plan=plan)
        if not checked or (checked.commitment.placement, checked.commitment.segments) == (
            old.placement,
            old.segments,
        ):
            return decision
        # A repair has no time to wait for a cold start, but a review has.
        if plan and (overflow := cold_overflow(request, checked.instances, snapshot)):
            return Decision(request, decision.snapshot, plan, overflow)
        return self._commit(decision, checked, install)

    def _start(self, key: str, snapshot: Snapshot, activate: Activate) -> Outcome:
        if (instance := snapshot.instance(key)) is None:
            return Outcome(Rejection(Reason.ILLEGAL_ACTION, f"no instance {key!r} is available"))
        if key in snapshot.kept:
            return Outcome()
        demand, commit_ms = cpu_demand([instance], {}), snapshot.now_ms
        if demand.started:
            activated = lack_of_room(demand, snapshot, "the instance") or activate(demand.started)
            if isinstance(activated, Rejection):
                return Outcome(activated)
            commit_ms = activated
        self._ledger.keep(key, snapshot.now_ms)
        return Outcome(None, commit_ms, demand.started)

    def _decide(
        self, request: Request, true: Snapshot, is_preview: bool = False, plan: Plan | None = None
    ) -> tuple[Decision, CheckedPlan | None]:
        """Check the given plan, or else the policy's."""
        snapshot = true.as_estimated()
        visible = self._visible(snapshot)
        true.lap("snapshot")
        proposal = plan or ask(self._policy, request, visible.as_preview() if is_preview else visible)
        true.lap("placement")
        if isinstance(proposal, Rejection):
            return Decision(request, snapshot, proposal, proposal), None
        checked = check_plan(request, proposal, snapshot, self._ledger.started_by(request.id))
        if isinstance(checked, Rejection):
            return Decision(request, snapshot, proposal, checked), None
        commitment = checked.commitment
        true_ms = commitment.estimate.total_ms if snapshot is true else _delay_ms(commitment, true)
        return Decision(request, snapshot, proposal, commitment, checked.instances, true_ms), checked

    def _commit(self, decision: Decision, checked: CheckedPlan, install: Install) -> Decision:
        """The rules go in first, so a refusal by the network leaves nothing to undo."""
        installed = install(checked.commitment)
        if isinstance(installed, Rejection):
            return Decision(decision.request, decision.snapshot, decision.proposal, installed)
        self._ledger.commit(checked.commitment, checked.cpu.held, decision.snapshot.now_ms)
        return tuple.__new__(Decision, (*decision[:-1], installed))


def _delay_ms(plan: Commitment, snapshot: Snapshot) -> float:
    instances = {vnf: snapshot.instances[key] for vnf, key in plan.placement.items()}
    return estimate_delay(plan.request, plan.dag, instances, installed_routing(snapshot, plan)).total_ms
