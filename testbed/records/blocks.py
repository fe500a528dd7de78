"""Write many rows of numbers and labels as CSV at once. A busy run has millions."""

from typing import Any

import numpy as np

from rqsafe.common.jit import compiled, inner

from .rows import DECIMALS

LABEL, WHOLE, REAL = 0, 1, 2
LARGEST = 1e18  # The whole part of a number must fit 64 bits.

_WIDEST_NUMBER = 28  # A sign, the digits, a point, the decimals and a comma.
_COMMA, _POINT, _MINUS, _NEWLINE, _ZERO = b",.-\n0"


def format_block(values: Any, kinds: Any, labels: list[bytes]) -> bytes:
    """`kinds` says what each column is. A label's cell holds its index."""
    lengths = np.array([0, *map(len, labels)])
    size = values.size * _WIDEST_NUMBER + lengths[1:][values[:, kinds == LABEL].astype(int)].sum()
    out = np.empty(size, np.uint8)
    return out[
        : _write(values, kinds, np.frombuffer(b"".join(labels), np.uint8), lengths.cumsum(), out)
    ].tobytes()


@compiled
def _write(values: Any, kinds: Any, letters: Any, starts: Any, out: Any) -> int:
    at = 0
    for row in range(len(values)):
        for column in range(len(kinds)):
            value = values[row, column]
            if kinds[column] == LABEL:
                for index in range(starts[int(value)], starts[int(value) + 1]):
                    out[at] = letters[index]
                    at += 1
            else:
                at = _number(out, at, value, kinds[column] == REAL)
            out[at] = _COMMA
            at += 1
        out[at - 1] = _NEWLINE
    return at


@inner
def _number(out: Any, at: int, value: float, has_decimals: bool) -> int:
    if value < 0:
        out[at] = _MINUS
        at += 1
    whole = int(abs(value))
    fraction = round((abs(value) - whole) * 10**DECIMALS)
    whole += fraction // 10**DECIMALS
    width, rest = 1, whole // 10
    while rest:
        width, rest = width + 1, rest // 10
    at = _digits(out, at, whole, width)
    if has_decimals:
        out[at] = _POINT
        at = _digits(out, at + 1, fraction, DECIMALS)
    return at


@inner
def _digits(out: Any, at: int, number: int, width: int) -> int:
    for place in range(width - 1, -1, -1):
        out[at + place] = _ZERO + number % 10
        number //= 10
    return at + width
