"""The commands that delay and cut links where the kernel has netem. `make test-kernel` runs them for real."""

import math
import time

import pytest

from rqsafe.testbed.emulation.agents.netem import Netem
from rqsafe.testbed.emulation.protocol.wiring import SwitchPort

NEAR, FAR = SwitchPort(1, 2), SwitchPort(2, 3)


def command(port, delay_us, loss):
    options = f"delay {delay_us}us loss {loss}% limit 100000"
    return port.switch, [f"qdisc replace dev s{port.switch}-eth{port.port} root netem {options}"]


@pytest.fixture
def ran():
    return []


@pytest.fixture
def netem(ran):
    made = Netem(lambda *batch: ran.append(batch))
    made.set_delays([(NEAR, 2_000_000), (FAR, 5_000)])
    assert ran == [command(NEAR, 2000, 0), command(FAR, 5, 0)]
    ran.clear()
    return made


def test_a_link_drops_everything_during_its_outage_and_keeps_its_delay(netem, ran, monkeypatch):
    now_ns = 0
    monkeypatch.setattr(time, "monotonic_ns", lambda: now_ns)
    netem.set_outages([(NEAR, [(10, 20)])])
    assert (ran, netem.next_change_ns) == ([], 10)
    for now_ns in (10, 15, 20):  # noqa: B007 (the clock reads it)
        netem.apply_due_changes()
    assert (ran, netem.next_change_ns) == ([command(NEAR, 2000, 100), command(NEAR, 2000, 0)], math.inf)


def test_new_outages_change_only_the_links_whose_state_differs(netem, ran):
    netem.set_outages([(NEAR, [(0, math.inf)]), (FAR, [(0, math.inf)])])
    ran.clear()
    netem.set_outages([(NEAR, [(0, math.inf)]), (FAR, [(0, 1)])])
    assert ran == [command(FAR, 5, 0)]


def test_a_restarted_switch_gets_its_delays_and_outages_back(netem, ran):
    netem.set_outages([(FAR, [(0, math.inf)])])
    ran.clear()
    netem.restore(FAR.switch)
    assert ran == [command(FAR, 5, 100)]
