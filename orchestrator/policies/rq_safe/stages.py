"""The stages of an attempt with their top lists. They are most of a trace, and a study reads none of them."""

from collections.abc import Sequence
from functools import cached_property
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
from rqsafe.orchestrator.model.resources import InstanceState

from .constants import Terms
from .inputs import FIRST_TERM, NONE
from .placement import Attempt

# The text between the figures. Python fills the names in afterwards.
_TEXT = (
    *(f',"{name}":' if number else f',"terms":{{"{name}":' for number, name in enumerate(Terms._fields)),
    *(f'"{name}":' for name in ("cpu", "no_path", "bandwidth", "memory")),
    *(
        '{"vnf":%b,"scored":',
        ',"filtered":{',
        '},"chosen":%b,"top_k":[',
        '{"instance":%b,"waiting_ms":',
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
        stages, top = self._state
        table = np.ndarray((*top.shape, top.itemsize // 8), float, top)
        out, names = np.empty(top.size * _BYTES_A_CANDIDATE, np.uint8), np.empty(2 * top.size, int)
        size, count = _write(_WORDS, stages, top, table, len(self), out, names)
        known = self._order.layout.cache.get(key := (_Names, self._order.dag))
        if known is None:
            self._order.layout.remember(
                key, known := _Names(self._order.layout.states, self._order.dag.order)
            )
        return b"[%b]" % (out[:size].tobytes() % tuple(map(known.__getitem__, names[:count].tolist())))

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


class _Names(dict[int, bytes]):
    """By code: an instance's id has twice its number, and the next code adds its node. VNFs are negative."""

    def __init__(self, states: Sequence[InstanceState], vnfs: Sequence[str]) -> None:
        super().__init__({NONE - place: orjson.dumps(name) for place, name in enumerate((None, *vnfs))})
        self._states = states

    def __missing__(self, code: int) -> bytes:
        state = self._states[code // 2]
        self[code] = orjson.dumps(state.id) + (b',"node":' + orjson.dumps(state.node)) * (code % 2)
        return self[code]


@direct
def _write(words: Words, stages: Any, top: Any, table: Any, count: int, out: Any, names: Any) -> Any:
    """`table` is `top` as plain numbers. Gives the size of the text, and the number of its `_Names`."""
    at, named = START, 0
    for number in range(count):
        stage = stages[number]
        at = put_word(out, _after(out, at, words, number), words, _STAGE)
        at, shown = put_word(out, put_number(out, at, float(stage.scored), False), words, _FILTERED), 0
        for kind, filtered in enumerate((stage.no_cpu, stage.no_path, stage.no_bandwidth, stage.no_memory)):
            if filtered:
                at = put_word(out, _after(out, at, words, shown), words, _FILTERS + kind)
                at, shown = put_number(out, at, float(filtered), False), shown + 1
        at = put_word(out, at, words, _TOP)
        names[named] = NONE - 1 - number
        names[named + 1] = 2 * int(top[number, stage.rank].instance) if stage.kept else NONE
        named += 2
        for rank in range(stage.kept):
            names[named], named = 2 * int(top[number, rank].instance) + 1, named + 1
            at = put_word(out, _after(out, at, words, rank), words, _CANDIDATE)
            at = put_word(out, put_short(out, at, min(top[number, rank].waiting_ms, LARGEST)), words, _COST)
            at = put_short(out, at, min(top[number, rank].cost, LARGEST))
            for term in range(_FILTERS):
                at = put_short(out, put_word(out, at, words, term), table[number, rank, FIRST_TERM + term])
            at = put_word(out, at, words, _END_CANDIDATE)
        at = put_word(out, at, words, _END_STAGE)
    return at, named


@inner
def _after(out: Any, at: Any, words: Words, earlier: int) -> Any:
    return put_word(out, at, words, _COMMA) if earlier else at
