"""The simulator's whole state as arrays of records, which refer to each other by index."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from rqsafe.common.jit import record

NONE = -1
# What the orchestrator causes comes after all else of its moment, in a replay as in the run.
LATE = 2**62


class Happening(IntEnum):
    SEND = 0
    ARRIVE = 1
    CUT = 2  # A copy meets a link that is down.
    FINISH = 3
    BACKLOG = 4
    BACKGROUND = 5
    ACTIVATE = 6
    READY = 7
    DOWN = 8
    UP = 9
    CLOSE = 10


class News(IntEnum):
    REACHED = 0
    ARRIVED = 1
    QUEUE_FULL = 2
    OUTAGE = 3
    DROPPED = 4
    EMPTIED = 5


CLOCK = record(
    "events tiebreak news visits free_job jobs free_packet packets free_tally tallies free_change changes"
    " fan_out is_held logs_visits must_pause",
    "now_ms window_ms background_until_ms",
)
# `subject` is a course, a leg, a station or a source; `cargo` is a packet or a job.
EVENT = record("tiebreak kind subject cargo", "time_ms since_ms")
STATION = record(
    "workers queue_limit distribution key backlog first_rank end_rank is_down busy waiting own_jobs"
    " head tail admitted served oldest_change newest_change",
    "service_ms service_cv cold_start_ms ready_ms",
)
SOURCE = record("station key drawn", "rate_pps end_ms")
JOB = record("next stop packet seq rank", "arrive_ms service_ms")
# From this time on, so many workers were busy; `used_ms` is their time before it.
CHANGE = record("next busy", "time_ms used_ms")
# One plan of one request. It is in use while it has `holders`: events, packets and the simulator itself.
COURSE = record(
    "sender successor holders under_way is_closed has_rules seq unsent spacing key listed",
    "start_ms rate_pps gaps",
)
# The sender, a VNF or the receiver of a course.
STOP = record("course station key copies first_leg end_leg first_rank end_rank")
LEG = record("target first_cut end_cut", "delay_ms")
CUT = record("", "offset_ms start_ms end_ms")  # An outage of a link, with the leg's delay up to it.
PACKET = record("next course seq copies has_ended tallies", "sent_ms")
TALLY = record("next stop copies")  # Of the copies of a packet that have reached a merge.
SEND = record("seq", "time_ms")
RANK = record("seq rank")
NEWS = record("kind subject stop seq", "time_ms delay_ms")
VISIT = record("", "stop seq station arrive_ms start_ms finish_ms")


class World(NamedTuple):
    clock: Any
    events: Any
    stations: Any
    sources: Any
    jobs: Any
    changes: Any
    courses: Any
    stops: Any
    legs: Any
    cuts: Any
    packets: Any
    tallies: Any
    sends: Any  # Recorded send times, for a replay.
    ranks: Any  # Each job's place in its station's held order, for a replay. By stop, then by seq.
    news: Any
    visits: Any


_KINDS = World(
    *(CLOCK, EVENT, STATION, SOURCE, JOB, CHANGE, COURSE, STOP, LEG, CUT, PACKET, TALLY, SEND),
    *(RANK, NEWS, VISIT),
)


class Memory:
    """Grows the arrays, and hands out runs of their records."""

    def __init__(self) -> None:
        self.world = World(*(np.zeros(1, kind) for kind in _KINDS))
        self._used = dict.fromkeys(World._fields, 0)
        self._free: dict[tuple[str, int], list[int]] = {}
        self.clock = self.world.clock[0]
        for name in ("free_job", "free_packet", "free_tally", "free_change"):
            self.clock[name] = NONE

    def reserve(self, name: str, size: int) -> Any:
        array = getattr(self.world, name)
        if len(array) < size:
            array = np.concatenate([array, np.zeros(2 * size - len(array), array.dtype)])
            self.world = self.world._replace(**{name: array})
        return array

    def take(self, name: str, count: int) -> int:
        if free := self._free.get((name, count)):
            return free.pop()
        self._used[name] += count
        self.reserve(name, self._used[name])
        return self._used[name] - count

    def put(self, name: str, records: Any, first: int | None = None) -> int:
        first = self.take(name, len(records)) if first is None else first
        if len(records):
            getattr(self.world, name)[first : first + len(records)] = records
        return first

    def give_back(self, name: str, first: int, count: int) -> None:
        if count:
            self._free.setdefault((name, count), []).append(first)
