"""One direction of a link as a first-in, first-out queue. All of this is compiled.

Nothing overtakes in such a queue, so a packet's turn is known when it joins, and needs no event of its own.
"""

from typing import Any

from rqsafe.common.jit import inner

from .world import NONE

# Times that differ by less than this share are one instant. Otherwise the rounding of floats would decide
# whether a packet finds the place that another is just leaving.
_SAME_INSTANT = 2.0**-46
_LONGEST_INSTANT_MS = 1e-6  # Late in a very long run, that share would be a whole sending time.


@inner
def has_place(clock: Any, link: Any, turns: Any) -> bool:
    _catch_up(clock, link, turns)
    return bool(link.waiting < link.queue_limit or _has_come(clock, turns[link.last].finish_ms))


@inner
def join(clock: Any, link: Any, turns: Any, size: int, send_ms: float) -> float:
    """Give a packet the next turn, and say when that starts."""
    item, last = clock.free_turn, turns[link.last]
    if item == NONE:
        item = clock.turns
        clock.turns += 1
    else:
        clock.free_turn = turns[item].next
    turn = turns[item]
    turn.next, turn.bytes, turn.used_ms = NONE, size, last.used_ms + (last.finish_ms - last.start_ms)
    turn.start_ms = clock.now_ms if _has_come(clock, last.finish_ms) else last.finish_ms
    turn.finish_ms = turn.start_ms + send_ms
    last.next = link.last = item
    link.waiting += 1
    return float(turn.start_ms)


@inner
def read_link(clock: Any, link: Any, turns: Any, reading: Any) -> None:
    _catch_up(clock, link, turns)
    used_ms = _sent_ms(turns[link.current], clock.now_ms)
    used_ms -= _sent_ms(turns[link.oldest], clock.now_ms - clock.window_ms)
    free_ms = turns[link.last].finish_ms
    reading.waiting_ms = 0.0 if _has_come(clock, free_ms) else free_ms - clock.now_ms
    reading.busy_share = min(1.0, max(0.0, used_ms / clock.window_ms))
    reading.waiting, reading.dropped = link.waiting, link.dropped
    reading.sent, reading.sent_bytes = link.sent, link.sent_bytes


@inner
def _has_come(clock: Any, time_ms: float) -> bool:
    return bool(time_ms <= clock.now_ms + min(clock.now_ms * _SAME_INSTANT, _LONGEST_INSTANT_MS))


@inner
def _catch_up(clock: Any, link: Any, turns: Any) -> None:
    """Count the packets whose turn has come, and forget the turns before the window of the telemetry."""
    while link.waiting and _has_come(clock, turns[link.current].finish_ms):
        link.current = turns[link.current].next
        link.waiting -= 1
        link.sent += 1
        link.sent_bytes += turns[link.current].bytes
    while link.oldest != link.current and turns[link.oldest].finish_ms <= clock.now_ms - clock.window_ms:
        item, link.oldest = link.oldest, turns[link.oldest].next
        turns[item].next, clock.free_turn = clock.free_turn, item


@inner
def _sent_ms(turn: Any, time_ms: float) -> float:
    """How long the link has been sending until a time that is not after the next turn's start."""
    return float(turn.used_ms + max(0.0, min(time_ms, turn.finish_ms) - turn.start_ms))
