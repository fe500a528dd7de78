"""The Ryu app in its own process, with a switch that answers as it is told to. This needs no root."""

import struct
import subprocess
import sys
import time

import pytest
from fake_switch import BARRIER_REPLY, BARRIER_REQUEST, FLOW_MOD, TABLE_FULL, OpenFlowConnection

APP = """
import sys
from pathlib import Path
from rqsafe.controller.app import SteeringError
from rqsafe.controller.listener import listen, start_app
from rqsafe.controller.rules import Rule

app = start_app(lambda switch, connected: print("connected" if connected else "gone", flush=True))
listen(Path("openflow.sock"))
print("listening", flush=True)
for _ in sys.stdin:
    try:
        app.install(7, [Rule(1, 7, 255, 1, 2)])
        print("installed", flush=True)
    except SteeringError as error:
        print(f"{error}; disconnected: {error.is_disconnected}; kept: {list(app.rules)}", flush=True)
"""


class ScriptedSwitch(OpenFlowConnection):
    def __init__(self, folder):
        self.app = subprocess.Popen(
            [sys.executable, "-P", "-c", APP],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert self.hear() == "listening"
        super().__init__(folder / "openflow.sock", datapath_id=1)
        assert self.hear() == "connected"

    def hear(self):
        return self.app.stdout.readline().strip()

    def ask_for_a_rule(self):
        self.app.stdin.write("\n")
        self.app.stdin.flush()
        return self.until(FLOW_MOD)

    def confirm(self):
        self.send(BARRIER_REPLY, self.until(BARRIER_REQUEST)[0])


@pytest.fixture
def switch(tmp_path_factory):
    made = ScriptedSwitch(tmp_path_factory.mktemp("of"))
    with made.app, made.socket:
        yield made
        made.app.kill()


@pytest.mark.parametrize(
    ("error", "name"),
    [
        (TABLE_FULL, "OFPFMFC_TABLE_FULL(1)"),
        (struct.pack("!HHI", 0xFFFF, 46, 0x2320), "error 46 of the experimenter 0x00002320"),
    ],
    ids=["standard", "experimenter"],
)
def test_a_refused_rule_does_not_count_as_installed(switch, error, name):
    switch.refuse(*switch.ask_for_a_rule(), error)
    switch.confirm()
    switch.confirm()  # Of the removal.
    assert switch.hear() == f"refused a rule: {name}; disconnected: False; kept: []"


@pytest.mark.timeout(30)
def test_a_closed_switch_is_reported_with_no_send(switch):
    switch.socket.close()
    assert switch.hear() == "gone"


def test_a_switch_that_closes_before_its_answer_is_disconnected_and_not_silent(switch):
    switch.ask_for_a_rule()
    began_s = time.monotonic()
    switch.socket.close()
    assert {switch.hear(), switch.hear()} == {"gone", "is not connected; disconnected: True; kept: []"}
    assert time.monotonic() - began_s < 4
