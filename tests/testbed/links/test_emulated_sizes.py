"""The frames and time scales with which links that have a bandwidth are emulated."""

import pytest
from helpers import ROOT, chain, constant, instance, line

from rqsafe.scenarios import load_scenario
from rqsafe.testbed import PrerequisiteError
from rqsafe.testbed.emulation.timing.link_rates import require_link_rates
from rqsafe.testbed.emulation.timing.time_scale import Calibration, choose_time_scale
from rqsafe.vnfs.packet import Message, Packet, decode, encode, probe_message, stamp_of, stamped

HOST = Calibration(switch_ns=100_000, link_ns=200_000, noise_ns=50_000)
PROBE = Packet(7, 255, 3, 99, probe_message(3))


@pytest.fixture
def one_link(scenario):
    def load(mbps, size_ratio=1, **request):
        return scenario(
            topology=line("a", "b") | {"bandwidth_mbps": mbps},
            vnf_types={"filter": constant(1, size_ratio=size_ratio)},
            instances=[instance("filter-b")],
            requests=[chain("r1", "filter", **request)],
        )

    return load


@pytest.mark.parametrize(
    ("size", "length"), [(1, len(encode(PROBE))), (200, 200), (1514, 1514), (9000, 1514)]
)
def test_padding_and_a_stamp_leave_the_message_as_it_is(size, length):
    frame = stamped(encode(PROBE, size), 123_456_000)
    assert (len(frame), decode(frame)) == (length, PROBE)


def test_an_ordinary_packet_is_not_padded():
    packet = Packet(7, 255, 3, 99, Message(b"payload"), headers=bytes(42))
    assert encode(packet, 1000) == encode(packet)


@pytest.mark.parametrize("left_ns", [5_000, (2**32 - 1) * 1000, 10**15])
def test_a_stamp_is_read_across_its_wrap(left_ns):
    assert stamp_of(stamped(encode(PROBE), left_ns), left_ns + 300_777) == left_ns
    assert stamp_of(encode(PROBE), left_ns) is None


@pytest.mark.parametrize(("mbps", "expected"), [(1, 1), (30, 8), (1e5, 20)])
def test_a_long_run_is_stretched_until_a_frame_outlasts_ten_switches(one_link, mbps, expected):
    assert choose_time_scale(one_link(mbps, arrival_ms=140_000), HOST, cores=2) == expected


def test_background_packets_take_the_time_scale_past_twenty():
    """On six directions at 50%, 1 Gbit/s are 469 frames of 800 bytes in a ms, and each costs 0.2 ms."""
    busy = load_scenario(ROOT / "benchmarks" / "busy_links.yaml", overrides=["topology.bandwidth_mbps=1000"])
    # They need the scale 94. Twice that would leave headroom, but at 160 the run already lasts four minutes.
    assert choose_time_scale(busy, HOST, cores=2) == 160


def test_a_slow_link_limits_the_time_scale(one_link):
    slow = one_link(0.01)
    assert choose_time_scale(slow, HOST, cores=2) == 12
    require_link_rates(slow, 12)
    with pytest.raises(PrerequisiteError, match=r"0.01 Mbit/s from 'a' to 'b' .* below 12.5"):
        require_link_rates(slow, 13)


def test_a_packet_that_could_outgrow_the_queue_is_refused(one_link):
    require_link_rates(one_link(10, size_ratio=2, packet_bytes=30_000), 1)
    with pytest.raises(PrerequisiteError, match="request 'r1' can have 60,002 bytes"):
        require_link_rates(one_link(10, size_ratio=2, packet_bytes=30_001), 1)
