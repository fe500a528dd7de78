"""Write numbers and words into an array of bytes, for compiled code. Each function gives the next position.

Positions and numbers are unsigned, which spares each index a test and each division a correction.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .functions import inner

DECIMALS = 6
LARGEST = 1e18  # The whole part of a number must fit 64 bits.
WIDEST_NUMBER = 27  # A sign, the digits, a point and the decimals.
START, ONE, _TEN, _SCALE = np.array([0, 1, 10, 10**DECIMALS], np.uint64)
_POINT, _MINUS, _ZERO = b".-0"


class Words(NamedTuple):
    letters: Any
    starts: Any  # Of each word, and then the end of the last.


def words_of(words: Sequence[bytes]) -> Words:
    starts = np.array([*accumulate(map(len, words), initial=0)], np.uint64)
    return Words(np.frombuffer(b"".join(words), np.uint8), starts)


@inner
def put_word(out: Any, at: Any, words: Words, number: float) -> Any:
    first, end = words.starts[np.uint64(number)], words.starts[np.uint64(number) + ONE]
    for offset in range(end - first):
        out[at + offset] = words.letters[first + offset]
    return at + end - first


@inner
def put_number(out: Any, at: Any, value: float, has_decimals: bool) -> Any:
    if value < 0:
        out[at] = _MINUS
        at += ONE
    floor = np.int64(abs(value))
    fraction = np.uint64(np.int64(np.rint((abs(value) - floor) * _SCALE)))
    whole, width, limit = np.uint64(floor) + fraction // _SCALE, ONE, _TEN
    while whole >= limit:
        width, limit = width + ONE, limit * _TEN
    at = _put_digits(out, at, whole, width)
    if has_decimals:
        out[at] = _POINT
        at = _put_digits(out, at + ONE, fraction, np.uint64(DECIMALS))
    return at


@inner
def put_short(out: Any, at: Any, value: float) -> Any:
    """With decimals, but without zeros at their end."""
    at = put_number(out, at, value, True)
    while out[at - ONE] == _ZERO and out[at - ONE - ONE] != _POINT:
        at -= ONE
    return at


@inner
def _put_digits(out: Any, at: Any, number: Any, width: Any) -> Any:
    for place in range(width):
        rest = number // _TEN
        out[at + width - place - ONE] = np.uint64(_ZERO) + number - rest * _TEN
        number = rest
    return at + width
