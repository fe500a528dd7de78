"""The frame on the wire: Ethernet, an NSH of metadata type 1, and a message.

The header has the layout of RFC 8300. `docs/reference/emulation.md` lists where its use differs.

A probe has the message's fields, its body, and then any padding. An ordinary packet has its own headers, the
body, and the fields as a trailer, so that other tools still decode it.
"""

import hashlib
import struct
from collections.abc import Sequence
from typing import NamedTuple

from .draws import key_of, uniform

ETH_TYPE_NSH = 0x894F
MAX_FRAME_BYTES = 1514

# Switches steer by the NSH alone, so one pair of locally administered addresses serves all frames.
_ETHERNET = bytes.fromhex("020000000002020000000001") + ETH_TYPE_NSH.to_bytes(2)
_ETH_TYPE = slice(12, 14)
_TTL = 63  # The RFC's default. Nothing lowers it.
_NSH_WORDS = 6  # The header's length, in words of four bytes.
_MD_TYPE = 1  # Metadata of a fixed length.
_PROBE = 0xFE  # The next protocol "Experiment 1".
_ORDINARY = 3  # The next protocol Ethernet.
# Version (2 bits), flags (2), TTL (6) and length (6); metadata type; next protocol; service path identifier
# (24 bits) and service index (8); then, as the metadata, the packet's number, the time it was sent, and
# room for `stamped`.
_NSH = struct.Struct("!HBBIIQ4x")
_MESSAGE = struct.Struct("!HHII4sH")  # Marks, hops, tag, total, layers, and the length of the body.
_SPI = slice(len(_ETHERNET) + 4, len(_ETHERNET) + 7)
INNER_AT = len(_ETHERNET) + _NSH.size  # Where that which the NSH carries begins.
_STAMP, _STAMP_RANGE_US = slice(INNER_AT - 4, INNER_AT), 2**32
FIELDS_BYTES = _MESSAGE.size
_BODY_AT = INNER_AT + FIELDS_BYTES
# Turns random bytes into words, whose letters are about as common as in English.
_AS_TEXT = b"           eeeeeeetttttaaaaooooiiinnnssshhhrrrddllcumwfgypbvk.0\n" * 4


class FrameError(ValueError):
    """Bytes that are no frame of ours."""


class Message(NamedTuple):
    """What a packet carries, and the functions work on."""

    body: bytes
    layers: bytes = b""  # What was done to the body, innermost first: z for compress, e for encrypt.
    marks: int = 0  # Bits that filter, detect, monitor and policy set.
    hops: int = 0  # Counted by forward.
    tag: int = 0  # Set by cache.
    total: int = 0  # Summed by aggregate.


class Packet(NamedTuple):
    spi: int  # Service path identifier: one for each plan.
    si: int  # Service index: one for each segment of the plan.
    seq: int
    sent_ns: int
    message: Message
    headers: bytes = b""  # Of an ordinary packet, from its Ethernet header on.


def encode(packet: Packet, size: int = 0) -> bytes:
    """A probe's frame is padded to `size` bytes, as far as Ethernet allows."""
    if packet.headers:
        return wrap(packet, packet.headers + packet.message.body + _fields(packet.message))
    return wrap(packet, encode_message(packet.message)).ljust(min(size, MAX_FRAME_BYTES), b"\0")


def wrap(packet: Packet, inner: bytes) -> bytes:
    """Put the packet's Ethernet header and NSH in front of `inner`."""
    protocol, path = _ORDINARY if packet.headers else _PROBE, packet.spi << 8 | packet.si
    nsh = _NSH.pack(_TTL << 6 | _NSH_WORDS, _MD_TYPE, protocol, path, packet.seq, packet.sent_ns)
    return _ETHERNET + nsh + inner


def encode_message(message: Message) -> bytes:
    return _fields(message) + message.body


def _fields(message: Message) -> bytes:
    body, layers, marks, hops, tag, total = message
    return _MESSAGE.pack(marks, hops, tag, total, layers, len(body))


def stamped(frame: bytes, left_ns: int) -> bytes:
    """With the time at which it leaves the sender or a VNF, by which a link makes up for the switch."""
    return frame[: _STAMP.start] + (left_ns // 1000 % _STAMP_RANGE_US).to_bytes(4) + frame[_STAMP.stop :]


def stamp_of(frame: bytes, now_ns: int) -> int | None:
    """The stamp has only the low bits of the time, so this is the one nearest to now."""
    if not (stamp_us := int.from_bytes(frame[_STAMP])):
        return None
    earliest_us = now_ns // 1000 - _STAMP_RANGE_US // 2
    return (earliest_us + (stamp_us - earliest_us) % _STAMP_RANGE_US) * 1000


def spi_of(frame: bytes) -> int:
    return int.from_bytes(frame[_SPI])


def place_of(frame: bytes) -> tuple[int, int]:
    """The service index and the packet's number."""
    *_, path, seq, _ = _NSH.unpack_from(frame, len(_ETHERNET))
    return path & 0xFF, seq


def decode(frame: bytes) -> Packet:
    if not _BODY_AT <= len(frame) <= MAX_FRAME_BYTES:
        raise FrameError(f"a frame has {_BODY_AT} to {MAX_FRAME_BYTES} bytes, not {len(frame)}")
    if frame[_ETH_TYPE] != _ETHERNET[_ETH_TYPE]:
        raise FrameError("the EtherType is not NSH")
    first, md_type, protocol, path, seq, sent_ns = _NSH.unpack_from(frame, len(_ETHERNET))
    if (first >> 14, first & 0x3F, md_type & 0xF) != (0, _NSH_WORDS, _MD_TYPE):
        raise FrameError("the NSH has another version, length or metadata type")
    if protocol not in (_PROBE, _ORDINARY):
        raise FrameError("the NSH has another next protocol")
    fields_at = INNER_AT if protocol == _PROBE else len(frame) - _MESSAGE.size
    marks, hops, tag, total, layers, size = _MESSAGE.unpack_from(frame, fields_at)
    body_at = _BODY_AT if protocol == _PROBE else fields_at - size
    if not INNER_AT < body_at <= len(frame) - size:
        raise FrameError("the body is cut short")
    message = Message(frame[body_at : body_at + size], layers.rstrip(b"\0"), marks, hops, tag, total)
    headers = b"" if protocol == _PROBE else frame[INNER_AT:body_at]
    return Packet(path >> 8, path & 0xFF, seq, sent_ns, message, headers)


def probe_message(seq: int) -> Message:
    """The message of a probe, with something in it for each function to find."""
    # The primes only scramble the lines, so that rerank has something to sort.
    lines = [b"%02d item %d" % ((seq + 1) * step % 97, step) for step in (31, 7, 59, 13)]
    lines.append(b"password=%d" % seq if seq % 2 else b"GET /../../etc")
    return Message(b"\n".join(lines))


class Payloads(NamedTuple):
    """What probes carry: one of those listed, or else random text of a random size, or else their own."""

    listed: Sequence[bytes] = ()
    least_bytes: int = 0
    most_bytes: int = 0

    def message(self, seed: int, request: str, seq: int) -> Message:
        if not (self.listed or self.most_bytes):
            return probe_message(seq)
        key = key_of(seed, "payload", request)
        if self.listed:
            return Message(self.listed[int(uniform(key, seq) * len(self.listed))])
        size = self.least_bytes + int(uniform(key, seq) * (self.most_bytes - self.least_bytes + 1))
        return Message(hashlib.shake_128(b"%d %d" % (key, seq)).digest(size).translate(_AS_TEXT))


NO_PAYLOADS = Payloads()
