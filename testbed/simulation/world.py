"""The simulator's whole state as arrays of records, which refer to each other by index."""

from enum import IntEnum
from itertools import starmap
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from rqsafe.common.jit import record

NONE = -1  # In place of an index.
# Events at one time go by their priority, lowest first. The orchestrator's have this one, so they follow all
# that the network does at that time, in a replay as in the run.
LAST = 2**62


class EventType(IntEnum):
    """An event's `subject` is named in each comment. Those up to `FINISH` move a packet or a job."""

    SEND = 0  # A path sends its next packet.
    ARRIVE = 1  # A copy of a packet reaches the end of a leg.
    LINK_DROP = 2  # A copy on a leg meets a link that is down.
    FINISH = 3  # A station ends the service of a job.
    BACKLOG = 4  # A station gets one of the jobs that it has at time 0.
    BACKGROUND = 5  # A source makes a background job.
    ACTIVATE = 6  # A cold station begins to start.
    READY = 7  # A station has started.
    DOWN = 8  # A station fails.
    UP = 9  # A station returns.
    CLOSE = 10  # A path takes no more packets.
    CROSS_SEND = 11  # A background packet sets out on the first leg of its route. The payload is its seq.
    CROSS_ARRIVE = 12  # Such a packet reaches the end of a leg.
    DIVERT = 13  # A station's background jobs pass it by, or with the payload 0 no longer do.
    STOP = 14  # A station serves nothing until it is started again.


class Notification(IntEnum):
    """What the compiled engine tells the simulator, which makes a report of it."""

    REACHED = 0  # A request's first packet has come to a VNF.
    DROPPED = 1  # A job, of a packet or of the background, has found a queue full.
    EMPTIED = 2  # The last packet of a closed path has ended.
    LINK_DROPPED = 3  # A copy of a packet has found a link's queue full.


class Loss(IntEnum):
    """How a packet has ended. The records have these names in lower case."""

    NO_LOSS = 0
    QUEUE_FULL = 1
    OUTAGE = 2
    LINK_QUEUE_FULL = 3


# There is one of these. It has the time, the number of used records in each array, the first record of each
# free list, and the run's options. `fan_out` is the most segments that any path has. The last five whole
# numbers describe the background traffic on links. In a replay, that goes on until `moving_until_ms`, which
# is the time of the latest event of a packet or a job.
CLOCK = record(
    "events tiebreak notifications endings visits free_job jobs free_packet packets free_merge merges"
    " free_change changes fan_out is_replay has_fixed_order logs_visits must_pause crossings free_turn turns"
    " streams cross_key cross_seq least_bytes most_bytes",
    "now_ms window_ms background_until_ms moving_until_ms",
)
# `payload` is a packet or a job, and `since_ms` is when the job's service or the copy's leg starts.
EVENT = record("tiebreak kind subject payload", "time_ms since_ms")
# An instance as a queue with workers. Its waiting jobs are a list from `head` to `tail`. Here and below,
# `key` names a random stream, and `first_x` and `end_x` are a slice of another array.
STATION = record(
    "workers queue_limit distribution key backlog first_rank end_rank is_down busy waiting background_jobs"
    " head tail admitted served oldest_change newest_change first_sample samples is_diverted",
    "service_ms service_cv cold_start_ms ready_ms",
)
# A Poisson source of background jobs.
SOURCE = record("station key drawn", "rate_pps end_ms")
# A job's `rank` is its place in its station's order of service. A background job has no hop and no packet.
JOB = record("next hop packet seq rank", "arrive_ms service_ms")
# From `time_ms` on, so many of a station's workers were `busy`. `used_ms` is their busy time before that.
CHANGE = record("next busy", "time_ms used_ms")
# A service path, which is one plan of one request. `successor` is the plan that has replaced it. It is in use
# while events, packets or the simulator have `references` to it. `gaps` is the sender's time in mean gaps.
PATH = record(
    "plan sender successor references under_way is_closed has_rules seq unsent spacing key next_send",
    "start_ms rate_pps gaps burst_packets burst_factor",
)
# The sender, a VNF or the receiver of a path. It waits for so many `copies` of each packet.
HOP = record("path station key copies first_leg end_leg first_rank end_rank")
# A route is cut at the queue of each link that has a bandwidth. So a leg ends at a `link`, which takes
# `send_ms` to send the packet into the leg of the next record. The last has none, and ends at the `target`.
LEG = record("target link segment bytes first_outage end_outage first_rank end_rank", "send_ms delay_ms")
# An outage of a link that a leg enters, be it by its queue. `offset_ms` is the leg's delay up to that link.
OUTAGE = record("", "offset_ms start_ms end_ms")
# One direction of a link with a bandwidth. Its turns are a list: from the `oldest` that the telemetry needs,
# by the `current` one, which is the latest to have started, to the `last`. A replay may fix its order, in
# which the packet with the `next_rank` is then due.
LINK = record("queue_limit oldest current last waiting sent sent_bytes dropped next_rank", "bandwidth_mbps")
# When a link sends one packet. `used_ms` is how long it has been sending before that.
TURN = record("next bytes", "start_ms finish_ms used_ms")
# A route of the background traffic on links. `total_pps` is its rate plus those of the streams before it.
STREAM = record("first_leg", "total_pps")
PACKET = record("next path seq copies has_ended merges", "sent_ms")
# How many copies of a packet have reached one hop.
MERGE = record("next hop copies")
SEND = record("seq", "time_ms")
SAMPLE = record("", "service_ms")  # Of an empirical distribution.
RANK = record("seq rank")
NOTIFICATION = record("kind subject hop", "time_ms")
ENDING = record("path plan seq loss", "sent_ms delay_ms")  # Of a packet.
# All their fields are floats, so that many can be written as one block.
VISIT = record("", "hop seq station arrive_ms start_ms finish_ms")
CROSSING = record("", "path seq segment link bytes arrive_ms start_ms finish_ms")


class World(NamedTuple):
    clock: Any
    events: Any
    stations: Any
    sources: Any
    jobs: Any
    changes: Any
    paths: Any
    hops: Any
    legs: Any
    outages: Any
    packets: Any
    merges: Any
    sends: Any  # Recorded send times, for a replay.
    ranks: Any  # Each job's place in its station's fixed order, for a replay. By hop, then by seq.
    notifications: Any
    endings: Any
    visits: Any
    links: Any
    turns: Any
    streams: Any
    crossings: Any
    samples: Any


class WorldWithoutLinkQueues(World):
    is_brief = True


_KINDS = World(
    *(CLOCK, EVENT, STATION, SOURCE, JOB, CHANGE, PATH, HOP, LEG, OUTAGE, PACKET, MERGE, SEND),
    *(RANK, NOTIFICATION, ENDING, VISIT, LINK, TURN, STREAM, CROSSING, SAMPLE),
)

_FEWEST_RECORDS = 64

# Of the records that each plan needs.
_PACKS = {
    name: Struct("".join("d" if kind[field].kind == "f" else "q" for field in kind.names or ()))
    for name, kind in (("paths", PATH), ("hops", HOP), ("legs", LEG))
}


class Memory:
    """Grows the arrays, which compiled code cannot do, and hands out slices of them."""

    def __init__(self, has_link_queues: bool) -> None:
        self.world = (World if has_link_queues else WorldWithoutLinkQueues)(
            *(np.zeros(1, kind) for kind in _KINDS)
        )
        self._bytes = {name: array.view(np.uint8).data for name, array in self.world._asdict().items()}
        self._used = dict.fromkeys(World._fields, 0)
        self._free: dict[tuple[str, int], list[int]] = {}
        self.clock = self.world.clock[0]
        for name in ("free_job", "free_packet", "free_merge", "free_change", "free_turn"):
            self.clock[name] = NONE

    def reserve(self, name: str, size: int) -> Any:
        array = getattr(self.world, name)
        if len(array) < size:
            array, old = np.zeros(max(2 * size, _FEWEST_RECORDS), array.dtype), self._bytes[name]
            self.world, self._bytes[name] = self.world._replace(**{name: array}), array.view(np.uint8).data
            self._bytes[name][: len(old)] = old
        return array

    def take(self, name: str, count: int) -> int:
        if free := self._free.get((name, count)):
            return free.pop()
        self._used[name] += count
        self.reserve(name, self._used[name])
        return self._used[name] - count

    def put(self, name: str, records: Any, first: int | None = None) -> int:
        first = self.take(name, len(records)) if first is None else first
        if name in _PACKS:  # This is several times as quick as NumPy.
            pack, size = _PACKS[name].pack, _PACKS[name].size
            self._bytes[name][first * size : (first + len(records)) * size] = b"".join(starmap(pack, records))
        elif len(records):
            getattr(self.world, name)[first : first + len(records)] = records
        return first

    def give_back(self, name: str, first: int, count: int) -> None:
        if count:
            self._free.setdefault((name, count), []).append(first)
