"""The stages of an attempt with their top lists. They are most of a trace, and a study reads none of them."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import orjson

from rqsafe.common.jit import direct, inner
from rqsafe.common.jit.digits import (
    LARGEST,
    START,
    WIDEST_NUMBER,
    Words,
    put_number,
    put_short,
    put_word,
    words_of,
)

from .constants import Terms
from .inputs import FIRST_TERM
from .placement import Attempt

# The text between the figures. Python fills the names in afterwards.
_TEXT = (
    *(f',"{name}":' if number else f',"terms":{{"{name}":' for number, name in enumerate(Terms._fields)),
    *(f'"{name}":' for name in ("cpu", "no_path", "bandwidth", "memory")),
    *(
        '{"vnf":%b,"scored":',
        ',"filtered":{',
        '},"chosen":%b,"top_k":[',
        '{"instance":%b,"node":%b,"waiting_ms":',
    ),
    *(',"cost":', "}}", "]}", ","),
)
_FILTERS = len(Terms._fields)
_STAGE, _FILTERED, _TOP, _CANDIDATE, _COST, _END_CANDIDATE, _END_STAGE, _COMMA = range(
    _FILTERS + 4, len(_TEXT)
)
_WORDS = words_of([each.encode() for each in _TEXT])
_BYTES_A_CANDIDATE = len(_WORDS.letters) + (_FILTERS + 2) * WIDEST_NUMBER


class Stages(Sequence[dict[str, Any]]):
    """Of an attempt that will not be placed again."""

    def __init__(self, attempt: Attempt) -> None:
        self._order, self._state, self._placed = attempt.order, attempt.state, attempt.placed

    def scored(self) -> int:
        return sum(self._state.stages["scored"].tolist()[: self._placed + 1])

    def as_json(self) -> bytes:
        (stages, top), states, count = self._state, self._order.layout.states, len(self)
        table = np.ndarray((*top.shape, top.itemsize // 8), float, top)
        out = np.empty(top.size * _BYTES_A_CANDIDATE, np.uint8)
        text = out[: _write(_WORDS, stages, top, table, count, out)].tobytes()
        names: list[bytes] = []
        rows = zip(self._order.dag.order, stages.tolist(), table[:count, :, 0].tolist(), strict=False)
        for vnf, (rank, kept, *_), numbers in rows:
            shown = [states[int(number)] for number in numbers[:kept]]
            names += _quoted(vnf), _quoted(shown[rank].id) if kept else b"null"
            for each in shown:
                names += _quoted(each.id), _quoted(each.node)
        return b"[%b]" % (text % tuple(names))

    def __len__(self) -> int:
        return min(self._placed + 1, len(self._state.stages))

    def __getitem__(self, index: Any) -> Any:
        return self._data[index]

    def __eq__(self, other: object) -> bool:
        return bool(self._data == other)

    def __repr__(self) -> str:
        return repr(self._data)

    @cached_property
    def _data(self) -> list[dict[str, Any]]:
        stages: list[dict[str, Any]] = orjson.loads(self.as_json())
        return stages


_quoted = lru_cache(maxsize=8192)(orjson.dumps)


@direct
def _write(words: Words, stages: Any, top: Any, table: Any, count: int, out: Any) -> Any:
    """`table` is `top` as plain numbers."""
    at = START
    for number in range(count):
        stage = stages[number]
        at = put_word(out, _after(out, at, words, number), words, _STAGE)
        at, shown = put_word(out, put_number(out, at, float(stage.scored), False), words, _FILTERED), 0
        for kind, filtered in enumerate((stage.no_cpu, stage.no_path, stage.no_bandwidth, stage.no_memory)):
            if filtered:
                at = put_word(out, _after(out, at, words, shown), words, _FILTERS + kind)
                at, shown = put_number(out, at, float(filtered), False), shown + 1
        at = put_word(out, at, words, _TOP)
        for rank in range(stage.kept):
            at = put_word(out, _after(out, at, words, rank), words, _CANDIDATE)
            at = put_word(out, put_short(out, at, min(top[number, rank].waiting_ms, LARGEST)), words, _COST)
            at = put_short(out, at, min(top[number, rank].cost, LARGEST))
            for term in range(_FILTERS):
                at = put_short(out, put_word(out, at, words, term), table[number, rank, FIRST_TERM + term])
            at = put_word(out, at, words, _END_CANDIDATE)
        at = put_word(out, at, words, _END_STAGE)
    return at


@inner
def _after(out: Any, at: Any, words: Words, earlier: int) -> Any:
    return put_word(out, at, words, _COMMA) if earlier else at
