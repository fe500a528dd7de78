"""The Ryu app, on os-ken: it installs, counts and removes steering rules, and decides nothing."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_4 as ofp
from os_ken.ofproto import ofproto_v1_4_parser as parser

from .openflow import add, add_shared, barrier, delete, dump, with_xid
from .rules import Rule
from .tunnels import ANY_PORT_MASK, TunnelRule

_TIMEOUT_S = 5.0
_DISCONNECTED = "is not connected"
_LATE = f"did not answer within {_TIMEOUT_S:g} s"


class SteeringError(RuntimeError):
    def __init__(self, switch: int, problem: str) -> None:
        super().__init__(problem)
        self.switch = switch
        self.is_disconnected = problem == _DISCONNECTED  # It may take the rules once it is back.
        self.is_late = problem == _LATE


class _Exchange:
    """Messages to one switch, and its answers. A barrier follows them, whose reply says that all are done."""

    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.data = bytearray()
        self.done = threading.Event()
        self.problem = ""
        self.flows: list[Any] = []

    def lose_switch(self) -> None:
        self.problem = _DISCONNECTED
        self.done.set()


class SteeringApp(OSKenApp):  # type: ignore[misc]
    """Call its methods from one thread, and not from a handler, because they wait for the switches.

    os-ken's event thread calls `on_switch` with a datapath id, and whether that switch came or went.
    """

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, on_switch: Callable[[int, bool], None]) -> None:
        super().__init__()
        self.rules: dict[int, list[Rule]] = {}  # What the switches should hold, by cookie.
        self._shared: dict[int, dict[int, TunnelRule]] = defaultdict(dict)  # By switch and cookie.
        self._on_switch, self._xids = on_switch, count()
        self._datapaths: dict[int, Any] = {}
        self._exchanges: dict[tuple[Any, int], _Exchange] = {}  # By datapath and transaction id.

    def adopt(self, rules: Mapping[int, list[Rule]], shared: Iterable[TunnelRule]) -> None:
        """Learn what the switches should hold: each path's rules, and the tunnels'. Nothing is sent."""
        self.rules = dict(rules)
        for rule in shared:
            self._shared[rule.switch][rule.cookie] = rule

    def install(self, spi: int, rules: list[Rule]) -> None:
        """Install a path's rules and confirm them, or raise and leave none of them."""
        self.rules[spi] = rules
        messages = defaultdict(list)
        for rule in rules:
            messages[rule.switch].append(add(rule))
        try:
            self._exchange(messages)
        except SteeringError:
            self.remove(spi)
            raise

    def remove(self, spi: int) -> None:
        switches = {rule.switch for rule in self.rules.pop(spi, ())}
        # A switch that is disconnected now loses these rules when it is reconciled.
        self._exchange(dict.fromkeys(switches, (delete(spi),)), strict=False)

    def counters(self, spi: int) -> dict[tuple[int, int], int]:
        """The packets of each rule that can be read, by switch and service index."""
        asked = dict.fromkeys((rule.switch for rule in self.rules.get(spi, ())), (dump(spi),))
        return {
            (switch, flow.match["nsh_si"]): flow.packet_count
            for switch, flows in self._exchange(asked, strict=False).items()
            for flow in flows
        }

    def tunnel_counters(self, tunnels: Iterable[tuple[int, int]]) -> dict[tuple[int, int], int]:
        """The packets that a switch has passed on towards a tunnel's end, for each pair that can be read.

        One pair is asked for at a time, since all rules of a large network take too long to list.
        """
        counted = {}
        for switch, destination in tunnels:
            asked = dump(TunnelRule(switch, destination, 0).cookie, ANY_PORT_MASK)
            if flows := self._exchange({switch: [asked]}, strict=False)[switch]:
                counted[switch, destination] = sum(flow.packet_count for flow in flows)
        return counted

    def reconcile(self, switch: int) -> tuple[int, int]:
        """Make a switch hold just what it should, and say how many rules were added and removed."""
        flows = self._exchange({switch: [dump()]})[switch]
        # A classifier rule matches no service index, but a cookie has at most one such rule.
        held = {(flow.cookie, flow.match.get("nsh_si")) for flow in flows}
        shared = self._shared[switch]
        stale = [cookie for cookie, _ in held if cookie not in self.rules and cookie not in shared]
        wanted = (rule for rules in self.rules.values() for rule in rules if rule.switch == switch)
        missing = [add_shared(rule) for cookie, rule in shared.items() if (cookie, None) not in held]
        missing += [
            add(rule) for rule in wanted if (rule.spi, None if rule.classifies else rule.si) not in held
        ]
        self._exchange({switch: [*map(delete, set(stale)), *missing]})
        return len(missing), len(stale)

    def _exchange(self, messages: Mapping[int, Iterable[bytes]], strict: bool = True) -> dict[int, list[Any]]:
        """Send, wait, and return the rules that each switch listed. If `strict`, any problem raises."""
        exchanges = {switch: self._number(switch, each) for switch, each in messages.items()}
        # One write wakes a switch once, and none is woken while the others' messages are still being built.
        for exchange in exchanges.values():
            if exchange.datapath is None or not exchange.datapath.send(bytes(exchange.data)):
                exchange.lose_switch()
        deadline_s = time.monotonic() + _TIMEOUT_S
        for exchange in exchanges.values():
            if not exchange.done.wait(max(0.0, deadline_s - time.monotonic())):
                exchange.problem = _LATE
        self._exchanges = {}
        for switch, exchange in exchanges.items():
            if strict and exchange.problem:
                raise SteeringError(switch, exchange.problem)
        return {switch: exchange.flows for switch, exchange in exchanges.items()}

    def _number(self, switch: int, messages: Iterable[bytes]) -> _Exchange:
        exchange = _Exchange(datapath := self._datapaths.get(switch))
        if datapath is not None:
            for message in [*messages, barrier()]:
                self._exchanges[datapath, xid := next(self._xids) & ofp.MAX_XID] = exchange
                exchange.data += with_xid(message, xid)
        return exchange

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])  # type: ignore[untyped-decorator]
    def _state_changed(self, event: Any) -> None:
        datapath, switch = event.datapath, event.datapath.id
        if event.state == MAIN_DISPATCHER:
            self._datapaths[switch] = datapath
            self._on_switch(switch, True)
            return
        if self._datapaths.get(switch) is datapath:
            del self._datapaths[switch]
            self._on_switch(switch, False)
        for (other, _), exchange in self._exchanges.copy().items():
            if other is datapath and not exchange.done.is_set():
                exchange.lose_switch()

    @set_ev_cls(  # type: ignore[untyped-decorator]
        [ofp_event.EventOFPBarrierReply, ofp_event.EventOFPErrorMsg, ofp_event.EventOFPFlowStatsReply],
        MAIN_DISPATCHER,
    )
    def _replied(self, event: Any) -> None:
        message = event.msg
        exchange = self._exchanges.get((message.datapath, message.xid))
        if exchange is None:
            return
        # A barrier's reply says nothing of success, so errors are matched by transaction id.
        if isinstance(message, parser.OFPErrorMsg):
            exchange.problem = "refused a rule"  # First, so that no fault in naming the error can hide it.
            exchange.problem += f": {_error_name(message)}"
        elif isinstance(message, parser.OFPFlowStatsReply):
            exchange.flows += message.body
        else:
            exchange.done.set()


def _error_name(error: Any) -> str:
    """Open vSwitch has errors of its own for NSH. Those come as an experimenter's, and have no code."""
    if error.type == ofp.OFPET_EXPERIMENTER:
        return f"error {error.exp_type} of the experimenter {error.experimenter:#010x}"
    return str(ofp.ofp_error_code_to_str(error.type, error.code))
