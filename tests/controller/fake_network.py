"""The real controller process and the run's real side of it, with fake switches. This needs no root."""

import subprocess
from contextlib import nullcontext

from fake_switch import FakeSwitch

from rqsafe.testbed.emulation.control.server import ControlServer
from rqsafe.testbed.emulation.control.steering import Steering
from rqsafe.testbed.emulation.control.topic import Events
from rqsafe.testbed.emulation.protocol.launch import CONTROL_SOCKET, OPENFLOW_SOCKET, agent_command
from rqsafe.testbed.emulation.protocol.wiring import Wiring

NODES = [f"n{number}" for number in range(6)]
TIMEOUT_S = 30


class FakeNetwork:
    """It has a switch for each of `NODES`. The cables are those of the `Wiring` that a frame is sent with."""

    def __init__(self, folder):
        self.events, self._folder, events = [], folder, Events()
        events.subscribe(lambda *event: self.events.append(event))
        self.server = ControlServer(folder / CONTROL_SOCKET)
        self.steering = Steering(self.server, events, Wiring.plan(NODES, [], {}), nullcontext, [])
        self.switches = {
            number: FakeSwitch(folder / OPENFLOW_SOCKET, number) for number in range(1, len(NODES) + 1)
        }

    def start_controller(self):
        def connects(switch):
            try:
                switch.connect()
            except (FileNotFoundError, ConnectionRefusedError):
                return False
            return True

        self.controller = subprocess.Popen(agent_command("controller", self._folder))
        for switch in self.switches.values():
            self.until(lambda switch=switch: connects(switch))
        self.until(lambda: self.steering.has_all_switches)

    def kill_controller(self):
        self.controller.kill()
        self.controller.wait()
        for switch in self.switches.values():
            switch.disconnect()

    def until(self, done):
        assert self.server.wait(done, TIMEOUT_S)

    def cookies(self):
        """Those of all rules in the switches, once the removals so far are done."""
        self.steering.await_removals(TIMEOUT_S)
        return {entry.cookie for switch in self.switches.values() for entry in switch.table.entries}

    def send(self, wiring, port, frame):
        assert [fault for switch in self.switches.values() for fault in switch.faults] == []
        return send({number: switch.table for number, switch in self.switches.items()}, wiring, port, frame)


def send(tables, wiring, port, frame):
    """Put a frame into a port. Return the nodes that it crosses, where it comes out, and as what.

    Return None if a switch drops it.
    """
    cables, nodes = dict(wiring.directions()), []
    while True:
        switch, in_port = port
        assert wiring.node(switch) not in nodes, "a loop"
        nodes.append(wiring.node(switch))
        if not (outputs := tables[switch].forward(in_port, frame)):
            return None
        ((out_port, frame),) = outputs
        if (port := cables.get((switch, out_port))) is None:
            return tuple(nodes), (switch, out_port), frame
