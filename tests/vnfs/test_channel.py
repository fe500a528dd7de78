"""The control messages between a run and its agents, and the channel that carries them."""

import os
import pkgutil
from contextlib import closing
from importlib import import_module
from typing import NamedTuple, get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rqsafe.testbed.emulation import protocol
from rqsafe.testbed.emulation.control.server import AgentConnected, AgentGone, ControlServer
from rqsafe.testbed.emulation.protocol.wiring import SwitchPort
from rqsafe.vnfs import control
from rqsafe.vnfs.channel import Channel
from rqsafe.vnfs.codec import Codec
from rqsafe.vnfs.control import VNF, Activate, FunctionFailed, FunctionLoaded, LoadFunction


class Nested(NamedTuple):
    port: SwitchPort | None
    spans: dict[str, list[tuple[float, float]]]
    frame: bytes | None


def test_a_message_is_one_line_of_json_and_comes_back_with_its_types():
    codec, message = Codec(Nested), Nested(SwitchPort(1, 2), {"a\n": [(0.5, float("inf"))]}, b"\xff")
    assert codec.encode(message) == rb'["Nested",[[1,2],{"a\n":[[0.5,Infinity]]},"ff"]]'
    for each in (message, Nested(None, {}, b""), Nested(None, {}, None)):
        assert repr(codec.decode(codec.encode(each))) == repr(each)


MODULES = [
    control,
    *(import_module(f"{protocol.__name__}.{each.name}") for each in pkgutil.iter_modules(protocol.__path__)),
]
MESSAGES = {
    kind
    for module in MODULES
    for kind in vars(module).values()
    if isinstance(kind, type) and hasattr(kind, "_fields")
}


def values_of(annotation):
    """Random values as a sender makes them, with a list for each sequence."""
    origin, parts = getattr(annotation, "__origin__", None), [*map(values_of, get_args(annotation))]
    if hasattr(annotation, "_fields"):
        return st.builds(annotation, *map(values_of, annotation.__annotations__.values()))
    if type(None) in get_args(annotation):
        return st.one_of(parts)
    if origin is tuple:
        return st.tuples(*parts)
    if origin:
        return st.lists(*parts, max_size=2) if len(parts) == 1 else st.dictionaries(*parts, max_size=2)
    return st.from_type(annotation)


@pytest.mark.parametrize("kind", sorted(MESSAGES, key=str), ids=lambda kind: kind.__name__)
@settings(max_examples=15)
@given(data=st.data())
def test_every_message_comes_back_as_it_was_sent(kind, data):
    codec, message = Codec(kind), data.draw(values_of(kind))
    assert repr(codec.decode(codec.encode(message))) == repr(message)


def test_a_field_that_cannot_be_restored_is_refused_when_its_message_is_defined():
    class ByNumber(NamedTuple):
        counts: dict[int, int]  # JSON would make strings of the keys.

    with pytest.raises(TypeError, match=r"cannot have a field of the type dict\[int, int\]"):
        Codec(ByNumber)


@pytest.fixture
def connected(tmp_path_factory):
    """A control server, an agent that it knows, and what the server publishes from then on."""
    path, heard = tmp_path_factory.mktemp("control") / "sock", []
    with closing(ControlServer(path)) as server:
        server.reports(VNF).subscribe(lambda *named: heard.append(named))
        channel = Channel(str(path), VNF, "7")
        with channel.socket:
            assert server.wait(lambda: heard, 10)
            assert repr(heard.pop()) == repr(("7", AgentConnected(os.getpid())))
            yield server, channel, heard


def test_orders_reach_the_named_agent_in_order_however_large(connected):
    server, channel, _ = connected
    orders, received = [LoadFunction("#" * 3_000_000, "big.py", "f"), Activate(5)], []
    server.send(VNF, Activate(1), "8")
    for order in orders:
        server.send(VNF, order, "7")
    assert server.wait(lambda: received.extend(channel.receive()) or len(received) == 2, 10)
    assert received == orders


def test_a_subscriber_hears_reports_only_within_its_block(connected):
    server, channel, heard = connected
    second = []
    with server.reports(VNF).subscribed(lambda name, report: second.append(report)):
        channel.send(FunctionLoaded(1))
        assert server.wait(lambda: heard, 10)
    channel.send(FunctionFailed("no"))
    assert server.wait(lambda: len(heard) == 2, 10)
    assert (second, heard) == ([FunctionLoaded(1)], [("7", FunctionLoaded(1)), ("7", FunctionFailed("no"))])


@pytest.mark.parametrize(
    "line", [b"hello", b"\xff", b"{}", b'["Activate",[1]]', b'["FunctionLoaded",[]]', b'["FunctionLoaded",3]']
)
def test_an_agent_that_sends_anything_but_its_reports_is_gone(connected, line):
    server, channel, heard = connected
    channel.send_line(line)
    assert server.wait(lambda: heard, 10)
    assert repr(heard) == repr([("7", AgentGone())])
