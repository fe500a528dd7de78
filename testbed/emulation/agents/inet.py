"""Take the payload out of an Ethernet frame with IPv4, and put another one in."""

from rqsafe.vnfs.packet import FrameError

_IP_AT = 14  # After the Ethernet header.
# Fields of the IPv4 header, counted from the start of the frame.
_IP_LENGTH, _IP_FRAGMENT, _IP_PROTOCOL = slice(16, 18), slice(20, 22), 23
_IP_CHECKSUM, _IP_ADDRESSES = slice(24, 26), slice(26, 34)
_IS_FRAGMENT = 0x3FFF  # The flag "more fragments", and the fragment offset.
_WORD_BYTES = 4  # IPv4 and TCP give the length of their headers in such words.
_LEAST_IP_BYTES, _LEAST_TCP_BYTES, _UDP_OR_ICMP_BYTES = 20, 20, 8

_ICMP, _TCP, _UDP = 1, 6, 17
# Fields of the transport header, counted from its start.
_CHECKSUM_AT = {_ICMP: 2, _TCP: 16, _UDP: 6}
_TCP_WORDS_AT, _UDP_LENGTH_AT = 12, 4


def split(frame: bytes) -> tuple[bytes, bytes]:
    """The headers and the payload. Of a fragment or an unknown protocol, that is all after the IP header."""
    end = _IP_AT + int.from_bytes(frame[_IP_LENGTH])
    if not _IP_AT + _LEAST_IP_BYTES <= end <= len(frame):
        raise FrameError("no whole IPv4 packet")
    at, protocol = _transport(frame)
    if protocol == _TCP:
        words = int.from_bytes(frame[at + _TCP_WORDS_AT : at + _TCP_WORDS_AT + 1]) >> 4
        at += max(_LEAST_TCP_BYTES, words * _WORD_BYTES)
    elif protocol:
        at += _UDP_OR_ICMP_BYTES
    if at > end:
        raise FrameError("the headers are cut short")
    return frame[:at], frame[at:end]


def join(headers: bytes, payload: bytes) -> bytes:
    """The frame, with its lengths and checksums made right for this payload."""
    frame = bytearray(headers + payload)
    at, protocol = _transport(headers)
    frame[_IP_LENGTH], frame[_IP_CHECKSUM] = (len(frame) - _IP_AT).to_bytes(2), bytes(2)
    frame[_IP_CHECKSUM] = _checksum(frame[_IP_AT:at])
    if protocol:
        length, checksum_at = (len(frame) - at).to_bytes(2), at + _CHECKSUM_AT[protocol]
        if protocol == _UDP:
            frame[at + _UDP_LENGTH_AT : at + _UDP_LENGTH_AT + 2] = length
        frame[checksum_at : checksum_at + 2] = bytes(2)
        pseudo_header = (
            bytearray() if protocol == _ICMP else frame[_IP_ADDRESSES] + protocol.to_bytes(2) + length
        )
        checksum = _checksum(pseudo_header + frame[at:])
        # For UDP, 0 would say that there is no checksum.
        frame[checksum_at : checksum_at + 2] = (
            b"\xff\xff" if protocol == _UDP and not any(checksum) else checksum
        )
    return bytes(frame)


def _transport(frame: bytes) -> tuple[int, int]:
    """Where the IP header ends, and the protocol that follows, or 0 for one that we leave alone."""
    is_fragment = int.from_bytes(frame[_IP_FRAGMENT]) & _IS_FRAGMENT
    is_known = frame[_IP_PROTOCOL] in _CHECKSUM_AT and not is_fragment
    header_bytes = max(_LEAST_IP_BYTES, (frame[_IP_AT] & 0xF) * _WORD_BYTES)
    return _IP_AT + header_bytes, frame[_IP_PROTOCOL] if is_known else 0


def _checksum(data: bytearray) -> bytes:
    """The Internet checksum. The one's complement sum of 16-bit words is the whole number modulo 65535."""
    number = int.from_bytes(data) << 8 * (len(data) % 2)
    return (-number % 0xFFFF if number else 0xFFFF).to_bytes(2)
