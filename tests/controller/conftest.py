from contextlib import closing

import pytest
from fake_network import FakeNetwork


@pytest.fixture(scope="session")
def _running_network(tmp_path_factory):
    network = FakeNetwork(tmp_path_factory.mktemp("of"))
    with closing(network.server):  # The controller ends when this closes.
        network.start_controller()
        yield network
        network.kill_controller()


@pytest.fixture
def network(_running_network):
    """One controller serves all tests, as it takes a second to start. Each test leaves it without rules."""
    network = _running_network
    network.events.clear()
    yield network
    for switch in network.switches.values():
        switch.table.limit = None
    for spi in network.cookies():
        network.steering.remove(spi)
    assert network.cookies() == set()
    assert [fault for switch in network.switches.values() for fault in switch.faults] == []
