"""Take the payload out of an Ethernet frame with IPv4, and put another one in."""

from .packet import FrameError

_IP_AT = 14
_ICMP, _TCP, _UDP = 1, 6, 17
_CHECKSUM_AT = {_ICMP: 2, _TCP: 16, _UDP: 6}


def split(frame: bytes) -> tuple[bytes, bytes]:
    """The headers and the payload. Of a fragment or an unknown protocol, that is all after the IP header."""
    end = _IP_AT + int.from_bytes(frame[16:18])
    if not _IP_AT + 20 <= end <= len(frame):
        raise FrameError("no whole IPv4 packet")
    at, protocol = _transport(frame)
    if protocol == _TCP:
        at += max(20, (int.from_bytes(frame[at + 12 : at + 13]) >> 4) * 4)
    elif protocol:
        at += 8
    if at > end:
        raise FrameError("the headers are cut short")
    return frame[:at], frame[at:end]


def join(headers: bytes, payload: bytes) -> bytes:
    """With the lengths and checksums made right."""
    frame = bytearray(headers + payload)
    at, protocol = _transport(headers)
    frame[16:18], frame[24:26] = (len(frame) - _IP_AT).to_bytes(2), bytes(2)
    frame[24:26] = _checksum(frame[_IP_AT:at])
    if protocol:
        length, checksum_at = (len(frame) - at).to_bytes(2), at + _CHECKSUM_AT[protocol]
        if protocol == _UDP:
            frame[at + 4 : at + 6] = length
        frame[checksum_at : checksum_at + 2] = bytes(2)
        pseudo_header = bytearray() if protocol == _ICMP else frame[26:34] + protocol.to_bytes(2) + length
        checksum = _checksum(pseudo_header + frame[at:])
        # For UDP, 0 would say that there is no checksum.
        frame[checksum_at : checksum_at + 2] = (
            b"\xff\xff" if protocol == _UDP and not any(checksum) else checksum
        )
    return bytes(frame)


def _transport(frame: bytes) -> tuple[int, int]:
    """Where the IP header ends, and the protocol that follows, or 0 for one that we leave alone."""
    is_fragment = int.from_bytes(frame[20:22]) & 0x3FFF
    is_known = frame[23] in _CHECKSUM_AT and not is_fragment
    return _IP_AT + 4 * max(5, frame[_IP_AT] & 0xF), frame[23] if is_known else 0


def _checksum(data: bytearray) -> bytes:
    """The one's complement sum of 16-bit words is the whole number modulo 65535."""
    number = int.from_bytes(data) << 8 * (len(data) % 2)
    return (-number % 0xFFFF if number else 0xFFFF).to_bytes(2)
