"""The Ryu app in its own process, with a switch that answers as it is told to. This needs no root."""

import socket
import struct
import subprocess
import sys
import time

import pytest

APP = """
import sys
from pathlib import Path
from rqsafe.controller.app import SteeringError
from rqsafe.controller.listener import listen, start_app
from rqsafe.controller.rules import Rule

app = start_app()
app.on_switch = lambda switch, connected: print("connected" if connected else "gone", flush=True)
listen(Path("openflow.sock"))
print("listening", flush=True)
for _ in sys.stdin:
    try:
        app.install(7, [Rule(1, 7, 255, 1, 2)])
        print("installed", flush=True)
    except SteeringError as error:
        print(f"{error}; away: {error.is_away}; kept: {list(app.rules)}", flush=True)
"""
HELLO, ERROR, FEATURES_REQUEST, FEATURES_REPLY, FLOW_MOD, BARRIER_REQUEST, BARRIER_REPLY = (
    0,
    1,
    5,
    6,
    14,
    20,
    21,
)
MULTIPART_REQUEST, MULTIPART_REPLY = 18, 19
HEADER = struct.Struct("!BBHI")


class Switch:
    def __init__(self, folder):
        self.app = subprocess.Popen(
            [sys.executable, "-P", "-c", APP],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert self.hear() == "listening"
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(str(folder / "openflow.sock"))
        self.send(HELLO, 0)
        self.send(
            FEATURES_REPLY, self.until(FEATURES_REQUEST)[0], struct.pack("!QIBB2xII", 1, 0, 254, 0, 0, 0)
        )
        self.send(MULTIPART_REPLY, self.until(MULTIPART_REQUEST)[0], struct.pack("!HH4x", 13, 0))  # No ports.
        assert self.hear() == "connected"

    def hear(self):
        return self.app.stdout.readline().strip()

    def send(self, kind, xid, body=b""):
        self.socket.sendall(HEADER.pack(5, kind, HEADER.size + len(body), xid) + body)

    def until(self, wanted):
        while True:
            header = self.socket.recv(HEADER.size, socket.MSG_WAITALL)
            _, kind, length, xid = HEADER.unpack(header)
            body = self.socket.recv(length - HEADER.size, socket.MSG_WAITALL) if length > HEADER.size else b""
            if kind == wanted:
                return xid, header + body

    def ask_for_a_rule(self):
        self.app.stdin.write("\n")
        self.app.stdin.flush()
        return self.until(FLOW_MOD)

    def confirm(self):
        self.send(BARRIER_REPLY, self.until(BARRIER_REQUEST)[0])


@pytest.fixture
def switch(tmp_path_factory):
    made = Switch(tmp_path_factory.mktemp("of"))
    with made.app, made.socket:
        yield made
        made.app.kill()


def test_a_confirmed_rule_is_installed(switch):
    switch.ask_for_a_rule()
    switch.confirm()
    assert switch.hear() == "installed"


@pytest.mark.parametrize(
    ("error", "name"),
    [
        (struct.pack("!HH", 5, 1), "OFPFMFC_TABLE_FULL(1)"),
        (struct.pack("!HHI", 0xFFFF, 46, 0x2320), "error 46 of the experimenter 0x00002320"),
    ],
    ids=["standard", "experimenter"],
)
def test_a_refused_rule_does_not_count_as_installed(switch, error, name):
    xid, message = switch.ask_for_a_rule()
    switch.send(ERROR, xid, error + message[:64])
    switch.confirm()
    switch.confirm()  # Of the removal.
    assert switch.hear() == f"refused a rule: {name}; away: False; kept: []"


@pytest.mark.timeout(30)
def test_a_closed_switch_is_reported_with_no_send(switch):
    switch.socket.close()
    assert switch.hear() == "gone"


def test_a_switch_that_closes_before_its_answer_is_away_and_not_silent(switch):
    switch.ask_for_a_rule()
    began_s = time.monotonic()
    switch.socket.close()
    assert {switch.hear(), switch.hear()} == {"gone", "is not connected; away: True; kept: []"}
    assert time.monotonic() - began_s < 4
