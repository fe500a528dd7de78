"""The frame format, the twelve functions, and an instance fed by hand."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.contrib.nsh import NSH
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.l2 import Ether

from rqsafe.orchestrator.model.resources import SwapRules
from rqsafe.scenarios.sections.vnf_types import BUILT_IN_TYPES
from rqsafe.testbed.emulation.agents import inet
from rqsafe.vnfs.control import Activate, FollowTimeline, ServeHop, SetUpInstance
from rqsafe.vnfs.draws import ServiceTimes
from rqsafe.vnfs.functions import make_functions
from rqsafe.vnfs.instance import VnfInstance
from rqsafe.vnfs.merge import Merger
from rqsafe.vnfs.own import load_function
from rqsafe.vnfs.packet import (
    NO_PAYLOADS,
    FrameError,
    Message,
    Packet,
    decode,
    encode,
    encode_message,
    probe_message,
)

NAMES = sorted(make_functions())
MS = 1_000_000
SETUP = SetUpInstance(
    function="forward",
    times=ServiceTimes(1, "i", "constant", 2, 1),
    is_native=False,
    payloads=NO_PAYLOADS,
    workers=1,
    queue_limit=9,
    warm=True,
    backlog=0,
    background_pps=0,
    timeline=FollowTimeline(),
    cpu_share=0,
    epoch_ns=0,
    ns_per_ms=MS,
    lead_ns=0,
    capture=False,
)


def apply(names, message):
    functions = make_functions()
    for name in names:
        message = message and functions[name](message)
    return message


bodies = st.binary(max_size=600) | st.integers(0, 999).map(lambda seq: probe_message(seq).body)
messages = st.builds(apply, st.lists(st.sampled_from(NAMES), max_size=4), bodies.map(Message))


def test_scapy_reads_our_frames_and_we_read_its():
    packet = Packet(0xABCDEF, 200, 5, 123456789, probe_message(5))
    header = Ether(encode(packet))[NSH]
    assert (header.ver, header.length, header.mdtype, header.spi, header.si) == (0, 6, 1, 0xABCDEF, 200)
    context = (5).to_bytes(4) + (123456789).to_bytes(8) + bytes(4)
    theirs = NSH(spi=0xABCDEF, si=200, mdtype=1, nextproto=0xFE, context_header=context)
    frame = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / theirs / encode_message(packet.message)
    assert decode(bytes(frame)) == packet


@pytest.mark.parametrize("pair", SwapRules().linear + SwapRules().branch, ids="-".join)
@given(message=messages)
def test_declared_pairs_commute(pair, message):
    assert apply(pair, message) == apply(pair[::-1], message)


@pytest.mark.parametrize("pair", [("encrypt", "compress"), ("detect", "policy"), ("sanitize", "aggregate")])
def test_undeclared_pairs_need_not(pair):
    assert any(apply(pair, probe_message(seq)) != apply(pair[::-1], probe_message(seq)) for seq in (0, 1))


@pytest.mark.parametrize("name", sorted(BUILT_IN_TYPES))
def test_each_function_changes_some_probe(name):
    inputs = [probe_message(0), probe_message(1), apply(["encrypt"], probe_message(0))]
    assert any(apply([name], message) not in (message, None) for message in inputs)


@given(bodies)
def test_decrypt_undoes_encrypt(body):
    assert apply(["encrypt", "compress", "decrypt"], Message(body)) == Message(body)


class Bench:
    """An instance on a clock that the test moves."""

    def __init__(self, own=None, **setup):
        self.now_ns, self.sent = 0, []
        self.instance = VnfInstance(SETUP._replace(**setup), lambda: self.now_ns, self.sent.append, own)
        self.instance.obey(ServeHop(spi=1, request="r", vnf="v", incoming=[9], outgoing=[8, 7]))

    def feed(self, seq, message=None):
        self.instance.take(encode(Packet(1, 9, seq, 0, message or probe_message(seq))), self.now_ns)

    def run(self, late_ns=0):
        while (due_ns := self.instance.next_due_ns()) < float("inf"):
            self.now_ns = max(self.now_ns, int(due_ns) + late_ns)
            self.instance.release()
        return self.instance.report()


def finishes_ms(report):
    return [(job.seq, job.finish_ns / MS) for job in report.finished]


def test_workers_serve_in_order_and_copy_to_each_successor():
    bench = Bench(workers=2)
    for seq in range(3):
        bench.feed(seq)
    assert finishes_ms(bench.run()) == [(0, 2), (1, 2), (2, 4)]
    assert [decode(frame)[1:3] for frame in bench.sent] == [(si, seq) for seq in range(3) for si in (8, 7)]


def test_late_wake_ups_do_not_add_up():
    assert finishes_ms(Bench(backlog=3).run(late_ns=MS // 2)) == [(0, 2.5), (1, 4.5), (2, 6.5)]


def test_a_full_queue_drops_and_says_so():
    bench = Bench(queue_limit=2)
    for seq in range(5):
        bench.feed(seq)
    assert [job.seq for job in bench.run().dropped] == [3, 4]


def test_a_cold_instance_serves_nothing_until_activated():
    bench = Bench(warm=False)
    bench.feed(0)
    assert (bench.run().jobs, bench.sent) == (1, [])
    bench.instance.obey(Activate(ready_ns=10 * MS))
    assert finishes_ms(bench.run()) == [(0, 12)]


def test_a_filtered_packet_is_reported():
    bench = Bench(function="filter")
    bench.feed(0, Message(b"BLOCKME"))
    assert (bench.run().finished[0].loss, bench.sent) == ("filtered", [])


@st.composite
def damaged_frames(draw):
    layers = draw(st.text("ze\0x", max_size=4)).encode()
    message = draw(messages | st.binary(max_size=1450).map(lambda body: Message(body, layers))) or Message(
        b""
    )
    frame = bytearray(encode(Packet(1, 9, 0, 0, message)))
    for _ in range(draw(st.integers(0, 4))):
        frame[draw(st.integers(0, min(len(frame), 80) - 1))] = draw(
            st.sampled_from([0, 255]) | st.integers(0, 255)
        )
    return bytes(frame[: draw(st.none() | st.integers(0, len(frame)))])


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=120)
@given(frames=st.lists(damaged_frames() | st.binary(max_size=2000), max_size=5))
def test_no_frame_stops_an_instance(name, frames):
    bench = Bench(function=name)
    for frame in frames:
        bench.instance.take(frame, 0)
    report = bench.run()
    assert len(report.finished) + sum(report.discarded.values()) == len(frames)
    bench.feed(77)
    bench.run()
    assert decode(bench.sent[-1]).seq == 77


def test_a_merge_waits_for_every_copy_and_keeps_the_first_listed():
    merger = Merger()
    first, second = (Packet(1, si, 0, 0, Message(bytes([si]))) for si in (9, 8))
    assert [merger.add(copy, [9, 8]) for copy in (first, first, second)] == [None, None, first]
    assert [merger.add(copy, [9, 8]) for copy in (second, first)] == [None, first]


def test_merge_buffers_are_bounded():
    merger = Merger(limit=10)
    for seq in range(100):
        merger.add(Packet(1, 9, seq, 0, Message(b"")), [9, 8])
    assert (len(merger), merger.evicted) == (10, 90)
    merger.forget(1)
    assert len(merger) == 0


@given(
    payload=st.binary(max_size=300),
    other=st.binary(max_size=300),
    transport=st.sampled_from([ICMP(id=7), UDP(dport=9), TCP(options=[("Timestamp", (1, 2))])]),
)
def test_a_new_payload_gets_the_lengths_and_checksums_that_scapy_gives(payload, other, transport):
    start = (
        Ether(src="02:00:00:00:00:03", dst="02:00:00:00:00:03")
        / IP(src="10.0.0.1", dst="10.0.0.2")
        / transport
    )
    headers, found = inet.split(bytes(start / payload) + bytes(9))
    assert (found, inet.join(headers, other)) == (payload, bytes(start / other))
    packet = Packet(1, 9, 0, 0, Message(payload, b"ez", 1, 2, 3, 4), headers)
    assert decode(encode(packet)) == packet


@given(st.binary(max_size=80), st.integers(0, 70), st.sampled_from([1, 6, 17, 99]))
def test_any_frame_from_a_host_is_carried_or_refused(noise, length, protocol):
    frame = bytearray(noise.ljust(24))
    frame[16:18], frame[20:22], frame[23] = length.to_bytes(2), bytes(2), protocol
    with contextlib.suppress(FrameError):
        assert len(inet.join(*inet.split(bytes(frame)))) == 14 + length


@pytest.mark.parametrize(
    ("body", "result"),
    [
        ("return p[::-1]", b"cba"),
        ("return None", "filtered"),
        ("return 'text'", "function_failed"),
        ("return bytes(2000)", "function_failed"),
        ("raise SystemExit", "function_failed"),
    ],
)
def test_a_function_of_your_own_sees_the_plain_payload_and_stops_no_instance(body, result):
    bench = Bench(own=load_function(f"def f(p): {body}", "mine.py", "f"))
    bench.feed(0, apply(["compress"], Message(b"abc")))
    assert (bench.run().finished[0].loss or decode(bench.sent[0]).message.body) == result


def test_a_class_of_your_own_keeps_its_state_for_each_instance():
    source = "class F:\n seen = b''\n def __call__(self, p):\n  self.seen += p\n  return self.seen"
    one, other = (load_function(source, "mine.py", "F") for _ in range(2))
    assert [each(Message(b"a")).body for each in (one, one, other)] == [b"a", b"aa", b"a"]


def test_an_instance_follows_a_timeline_that_changes():
    bench = Bench(timeline=FollowTimeline(outages=[(0, float("inf"))]))
    bench.run()
    bench.instance.obey(FollowTimeline(outages=[(0, 5)], surges=[(10, 20, 1000)]))
    bench.feed(0)
    bench.now_ns = 5 * MS
    bench.feed(1)
    bench.now_ns = 30 * MS
    bench.instance.admit_background()
    report = bench.run()
    assert (report.lost, report.finished[0][:2]) == ([("r", 0)], ("r", 1))
    assert 3 < report.background_jobs < 20
