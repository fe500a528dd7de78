"""Write many rows of numbers and labels as CSV at once. A busy run has millions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rqsafe.common.jit import compiled
from rqsafe.common.jit.digits import ONE, START, WIDEST_NUMBER, Words, put_number, put_word, words_of

LABEL, WHOLE, REAL = 0, 1, 2

_COMMA, _NEWLINE = b",\n"
_BYTES_AT_A_TIME = 2**18  # So that the text stays in the processor's cache.


def format_block(values: Any, kinds: Any, labels: list[bytes]) -> Iterator[memoryview]:
    """Gives whole lines, in parts. `kinds` says what each column is. A label's cell holds its index."""
    widest = sum(1 + (max(map(len, labels), default=0) if kind == LABEL else WIDEST_NUMBER) for kind in kinds)
    words, values = words_of(labels), np.ascontiguousarray(values, float)
    rows = max(1, _BYTES_AT_A_TIME // widest)
    for first in range(0, len(values) or 1, rows):
        out = np.empty(len(part := values[first : first + rows]) * widest, np.uint8)
        yield out[: _write(part, kinds, words, out)].data


@compiled
def _write(values: Any, kinds: Any, labels: Words, out: Any) -> Any:
    at = START
    for row in range(len(values)):
        for column in range(len(kinds)):
            if kinds[column] == LABEL:
                at = put_word(out, at, labels, values[row, column])
            else:
                at = put_number(out, at, values[row, column], kinds[column] == REAL)
            out[at] = _COMMA
            at += ONE
        out[at - ONE] = _NEWLINE
    return at
