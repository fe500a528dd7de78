"""The frame on the wire: Ethernet, an NSH of metadata type 1 (RFC 8300), and a message."""

import struct
from typing import NamedTuple

ETH_TYPE_NSH = 0x894F
MAX_FRAME_BYTES = 1514

# Switches steer by the NSH alone, so one pair of locally administered addresses serves all frames.
_ETHERNET = bytes.fromhex("020000000002020000000001") + ETH_TYPE_NSH.to_bytes(2)
_TTL = 63
_NSH_WORDS = 6
_MD_TYPE = 1
_NEXT_PROTOCOL = 0xFE  # "Experiment 1": our message is no IP packet once compressed or encrypted.
_NSH = struct.Struct("!HBBIIQ4x")
_MESSAGE = struct.Struct("!HHII4sH")
_BODY_AT = len(_ETHERNET) + _NSH.size + _MESSAGE.size


class FrameError(ValueError):
    """Bytes that are no frame of ours."""


class Message(NamedTuple):
    """What the functions work on."""

    body: bytes
    layers: bytes = b""  # What was done to the body, innermost first: z for compress, e for encrypt.
    marks: int = 0
    hops: int = 0
    tag: int = 0
    total: int = 0


class Packet(NamedTuple):
    spi: int  # Service path identifier: one for each request.
    si: int  # Service index: one for each segment of the request.
    seq: int
    sent_ns: int
    message: Message


def encode(packet: Packet) -> bytes:
    path = packet.spi << 8 | packet.si
    nsh = _NSH.pack(_TTL << 6 | _NSH_WORDS, _MD_TYPE, _NEXT_PROTOCOL, path, packet.seq, packet.sent_ns)
    return _ETHERNET + nsh + encode_message(packet.message)


def encode_message(message: Message) -> bytes:
    body, layers, marks, hops, tag, total = message
    return _MESSAGE.pack(marks, hops, tag, total, layers, len(body)) + body


def decode(frame: bytes) -> Packet:
    if not _BODY_AT <= len(frame) <= MAX_FRAME_BYTES:
        raise FrameError(f"a frame has {_BODY_AT} to {MAX_FRAME_BYTES} bytes, not {len(frame)}")
    if frame[12:14] != _ETHERNET[12:]:
        raise FrameError("the EtherType is not NSH")
    first, md_type, protocol, path, seq, sent_ns = _NSH.unpack_from(frame, len(_ETHERNET))
    if (first >> 14, first & 0x3F, md_type & 0xF, protocol) != (0, _NSH_WORDS, _MD_TYPE, _NEXT_PROTOCOL):
        raise FrameError("the NSH has another version, length, metadata type or next protocol")
    marks, hops, tag, total, layers, size = _MESSAGE.unpack_from(frame, _BODY_AT - _MESSAGE.size)
    body = frame[_BODY_AT : _BODY_AT + size]
    if len(body) != size:
        raise FrameError("the body is cut short")
    message = Message(body, layers.rstrip(b"\0"), marks, hops, tag, total)
    return Packet(path >> 8, path & 0xFF, seq, sent_ns, message)


def probe_message(seq: int) -> Message:
    """The message of a probe, with something in it for each function to find."""
    lines = [b"%02d item %d" % ((seq + 1) * step % 97, step) for step in (31, 7, 59, 13)]
    lines.append(b"password=%d" % seq if seq % 2 else b"GET /../../etc")
    return Message(b"\n".join(lines))
