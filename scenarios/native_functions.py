"""The three functions of the scenario `native`. Each takes about a millisecond, and longer for more bytes.

They are plain Python, as a student's first VNF would be, and they run as anyone's own functions do.
"""

from collections import Counter
from math import log2

_SIGNATURES = (b"drop table", b"<script", b"/etc/passwd", b"cmd.exe", b"union select")
_ROUNDS = 4
_RANDOM_BITS = 4.2  # For each letter. Text has about 3.4.


def inspect(payload: bytes) -> bytes | None:
    """Drop a payload that holds a known attack, even with one letter changed."""
    for signature in _SIGNATURES:
        masks = dict.fromkeys(range(256), 0)
        for place, letter in enumerate(signature):
            masks[letter] |= 1 << place
        exact = near = 0  # The bitap search: bit n says that the last letters fit the first n + 1.
        for letter in payload:
            near = (near << 1 | 1) & masks[letter] | exact << 1 | 1
            exact = (exact << 1 | 1) & masks[letter]
            if near >> len(signature) - 1 & 1:
                return None
    return payload


def classify(payload: bytes) -> bytes | None:
    """Drop a payload that looks random, by the entropy of its runs of one to four letters."""
    bits = []
    for length in (1, 2, 3, 4):
        counts = Counter(payload[at : at + length] for at in range(len(payload) - length + 1))
        total = counts.total()
        bits.append(-sum(count / total * log2(count / total) for count in counts.values()) / length)
    return None if sum(bits) / len(bits) > _RANDOM_BITS else payload


def scramble(payload: bytes) -> bytes:
    """Mix each byte with those before it, in several rounds. It is no cipher."""
    mixed = bytearray(payload)
    for state in range(_ROUNDS):
        for at, byte in enumerate(mixed):
            state = (state * 1103515245 + byte + 12345) & 0xFFFFFFFF
            mixed[at] = byte ^ state >> 24
    return bytes(mixed)
