"""Move packets through queues and links, one event at a time. All of this is compiled."""

import math
from typing import Any

from rqsafe.common.heap import pop, push
from rqsafe.common.jit import compiled, inner
from rqsafe.vnfs import draws
from rqsafe.vnfs.draws import exponential, gap_factor, service_factor

from .world import LATE, NONE, Happening, News, World

for _function in (draws.uniform, draws.gamma, draws.normal, exponential, gap_factor, service_factor):
    inner(_function)

REACHED_TIME, PAUSED, OUT_OF_ROOM = 0, 1, 2
SPARE = 8

_STEPS_A_CALL = 200_000  # Python sees no Ctrl-C meanwhile.


@compiled
def advance(world: World, until_ms: float) -> int:
    """Pause when a plan has emptied, since the orchestrator acts on that at once."""
    clock, events = world.clock[0], world.events
    clock.must_pause = 0
    for _ in range(_STEPS_A_CALL):
        if not clock.events or events[1].time_ms > until_ms:
            if until_ms < math.inf:
                clock.now_ms = max(clock.now_ms, until_ms)
            return REACHED_TIME
        if not _has_room(world):
            return OUT_OF_ROOM
        clock.events = pop(events, clock.events)
        event = events[0]
        clock.now_ms = event.time_ms
        _happen(world, event.kind, event.subject, event.cargo, event.since_ms)
        if clock.must_pause:
            break
    return PAUSED


@compiled
def schedule(world: World, time_ms: float, kind: int, subject: int, item: int, base: int) -> None:
    """Of events at one time, those with a lower `base` come first."""
    _add_event(world, time_ms, kind, subject, item, base)


@compiled
def read(world: World, readings: Any) -> None:
    clock = world.clock[0]
    start_ms = clock.now_ms - clock.window_ms
    for index in range(len(readings)):
        station, reading = world.stations[index], readings[index]
        _forget_changes(world, station, start_ms)
        used_ms = _used_ms(world.changes[station.newest_change], clock.now_ms)
        used_ms -= _used_ms(world.changes[station.oldest_change], start_ms)
        reading.jobs = station.busy + station.waiting
        reading.busy_share = min(1.0, max(0.0, used_ms / (station.workers * clock.window_ms)))
        reading.background_jobs = station.own_jobs - station.backlog


@inner
def _has_room(world: World) -> bool:
    """For the most that one event can add: it may start, or lose, every job at once."""
    clock = world.clock[0]
    return bool(
        clock.events + clock.jobs + clock.fan_out + SPARE < len(world.events)
        and clock.news + 2 * clock.jobs + SPARE < len(world.news)
        and clock.visits + 1 < len(world.visits)
        and clock.jobs + 1 < len(world.jobs)
        and clock.packets + 1 < len(world.packets)
        and clock.tallies + 1 < len(world.tallies)
        and clock.changes + 1 < len(world.changes)
    )


@inner
def _happen(world: World, kind: int, subject: int, item: int, since_ms: float) -> None:
    now_ms = world.clock[0].now_ms
    if kind == Happening.FINISH:
        _finish(world, subject, item, since_ms)
    elif kind == Happening.ARRIVE:
        _arrive(world, world.legs[subject].target, item)
    elif kind == Happening.BACKGROUND:
        _background(world, subject)
    elif kind == Happening.SEND:
        _send(world, subject)
    elif kind == Happening.CUT:
        _end(world, item, News.OUTAGE.value)
        _drop_copy(world, item)
    elif kind == Happening.BACKLOG:
        _own_job(world, subject)
        if item > 1:
            _add_event(world, now_ms, kind, subject, item - 1, -LATE)
    elif kind == Happening.ACTIVATE:
        world.stations[subject].ready_ms = ready_ms = now_ms + world.stations[subject].cold_start_ms
        _add_event(world, ready_ms, Happening.READY.value, subject, NONE, 0)
    elif kind == Happening.READY:
        _serve(world, subject)
    elif kind == Happening.DOWN:
        _fail(world, subject)
    elif kind == Happening.UP:
        world.stations[subject].is_down = 0
    elif kind == Happening.CLOSE:
        world.courses[subject].is_closed = 1
        world.courses[subject].holders -= 1
        _report_if_empty(world, subject)


@inner
def _add_event(world: World, time_ms: float, kind: int, subject: int, item: int, base: int) -> None:
    clock, event = world.clock[0], world.events[0]
    clock.tiebreak += 1
    event.time_ms, event.tiebreak, event.since_ms = time_ms, base + clock.tiebreak, clock.now_ms
    event.kind, event.subject, event.cargo = kind, subject, item
    clock.events = push(world.events, clock.events)


@inner
def _tell(world: World, kind: int, subject: int, stop: int, seq: int, time_ms: float) -> None:
    clock = world.clock[0]
    news = world.news[clock.news]
    news.kind, news.subject, news.stop, news.seq = kind, subject, stop, seq
    news.time_ms, news.delay_ms = time_ms, clock.now_ms - time_ms
    clock.news += 1


@inner
def _take(records: Any, free: int, used: int) -> tuple[int, int, int]:
    """A record, the next free one, and how many have ever been used."""
    if free == NONE:
        return used, NONE, used + 1
    return free, records[free].next, used


# Packets


@inner
def _send(world: World, index: int) -> None:
    """The first course of a request keeps its sender's state; the last one carries the packet."""
    clock, sender, carrier = world.clock[0], world.courses[index], index
    while world.courses[carrier].successor != NONE:
        carrier = world.courses[carrier].successor
    course = world.courses[carrier]
    if course.is_closed:
        sender.holders -= 1
        return
    item, clock.free_packet, clock.packets = _take(world.packets, clock.free_packet, clock.packets)
    packet = world.packets[item]
    packet.course, packet.sent_ms, packet.copies, packet.has_ended = carrier, clock.now_ms, 1, 0
    packet.seq = sender.seq if sender.listed == NONE else world.sends[sender.listed].seq
    packet.tallies = NONE
    course.holders += 1
    course.under_way += 1
    sender.unsent -= 1
    _forward(world, course.sender, item)
    if not sender.unsent:
        # A replay closes its courses by events, at the times that the run did.
        course.is_closed = sender.listed == NONE
        sender.holders -= 1
        return
    if sender.listed == NONE:
        sender.gaps += gap_factor(sender.key, sender.seq, sender.spacing)
        sender.seq += 1
        next_ms = sender.start_ms + sender.gaps * 1000 / sender.rate_pps
    else:
        sender.listed += 1
        next_ms = world.sends[sender.listed].time_ms
    _add_event(world, next_ms, Happening.SEND.value, index, NONE, 0)


@inner
def _forward(world: World, stop: int, item: int) -> None:
    """The one copy that is here becomes one on each leg."""
    now_ms = world.clock[0].now_ms
    for leg in range(world.stops[stop].first_leg, world.stops[stop].end_leg):
        time_ms, kind = fate(world, leg, now_ms)
        _add_event(world, time_ms, kind, leg, item, 0)
        world.packets[item].copies += 1
    world.packets[item].copies -= 1


@inner
def fate(world: World, index: int, leave_ms: float) -> tuple[float, int]:
    """When a copy arrives, or meets a link that is down. One that is on a link gets across."""
    leg = world.legs[index]
    for number in range(leg["first_cut"], leg["end_cut"]):
        cut = world.cuts[number]
        if cut["start_ms"] <= leave_ms + cut["offset_ms"] < cut["end_ms"]:
            return leave_ms + cut["offset_ms"], Happening.CUT.value
    return leave_ms + leg["delay_ms"], Happening.ARRIVE.value


@inner
def _arrive(world: World, index: int, item: int) -> None:
    stop, packet = world.stops[index], world.packets[item]
    # A copy of a lost packet can outlive its plan's rules.
    if world.courses[stop.course].has_rules and (
        stop.copies == 1 or _tally(world, index, item) == stop.copies
    ):
        if stop.station == NONE:
            _end(world, item, News.ARRIVED.value)
        else:
            if packet.seq == 0:
                _tell(world, News.REACHED.value, stop.course, index, 0, 0.0)
            if world.stations[stop.station].is_down:
                _end(world, item, News.OUTAGE.value)
            elif _enqueue(world, stop.station, index, item, packet.seq):
                return
            else:
                _end(world, item, News.QUEUE_FULL.value)
    _drop_copy(world, item)


@inner
def _tally(world: World, stop: int, item: int) -> int:
    clock, packet = world.clock[0], world.packets[item]
    index = packet.tallies
    while index != NONE and world.tallies[index].stop != stop:
        index = world.tallies[index].next
    if index == NONE:
        index, clock.free_tally, clock.tallies = _take(world.tallies, clock.free_tally, clock.tallies)
        tally = world.tallies[index]
        tally.next, tally.stop, tally.copies = packet.tallies, stop, 0
        packet.tallies = index
    world.tallies[index].copies += 1
    return int(world.tallies[index].copies)


@inner
def _end(world: World, item: int, how: int) -> None:
    packet = world.packets[item]
    if not packet.has_ended:  # Another copy may have been lost before.
        packet.has_ended = 1
        world.courses[packet.course].under_way -= 1
        _tell(world, how, packet.course, NONE, packet.seq, packet.sent_ms)
        _report_if_empty(world, packet.course)


@inner
def _report_if_empty(world: World, index: int) -> None:
    course = world.courses[index]
    if course.is_closed and course.has_rules and not course.under_way:
        course.has_rules = 0
        _tell(world, News.EMPTIED.value, index, NONE, 0, 0.0)
        world.clock[0].must_pause = 1


@inner
def _drop_copy(world: World, item: int) -> None:
    clock, packet = world.clock[0], world.packets[item]
    packet.copies -= 1
    if packet.copies:
        return
    while packet.tallies != NONE:
        index = packet.tallies
        packet.tallies = world.tallies[index].next
        world.tallies[index].next, clock.free_tally = clock.free_tally, index
    packet.next, clock.free_packet = clock.free_packet, item
    world.courses[packet.course].holders -= 1


# Stations


@inner
def _background(world: World, index: int) -> None:
    clock, source = world.clock[0], world.sources[index]
    if clock.now_ms > clock.background_until_ms or clock.now_ms >= source.end_ms:
        return
    if source.drawn:  # Its first event is only its start.
        _own_job(world, source.station)
    next_ms = clock.now_ms + exponential(source.key, source.drawn) / (source.rate_pps / 1000)
    source.drawn += 1
    _add_event(world, next_ms, Happening.BACKGROUND.value, index, NONE, 0)


@inner
def _own_job(world: World, index: int) -> None:
    station = world.stations[index]
    station.own_jobs += 1
    if not station.is_down:
        _enqueue(world, index, NONE, NONE, station.own_jobs - 1)


@inner
def _enqueue(world: World, index: int, stop: int, packet: int, seq: int) -> bool:
    clock, station = world.clock[0], world.stations[index]
    key, first, end = station.key, station.first_rank, station.end_rank
    if stop != NONE:
        key, first, end = world.stops[stop].key, world.stops[stop].first_rank, world.stops[stop].end_rank
    if clock.is_held:
        rank = _held_rank(world, first, end, seq)
    else:
        has_place = station.waiting < station.queue_limit or _has_free_worker(world, station)
        rank = station.admitted if has_place else NONE
    if rank == NONE:
        if stop != NONE or not clock.is_held:  # A replay passes over the unrecorded jobs of lulls.
            _tell(world, News.DROPPED.value, index, stop, seq, clock.now_ms)
        return False
    item, clock.free_job, clock.jobs = _take(world.jobs, clock.free_job, clock.jobs)
    job = world.jobs[item]
    job.stop, job.packet, job.seq, job.rank, job.arrive_ms = stop, packet, seq, rank, clock.now_ms
    job.service_ms = station.service_ms * service_factor(key, seq, station.distribution, station.service_cv)
    _line_up(world, station, item)
    _serve(world, index)
    return True


@inner
def _held_rank(world: World, first: int, end: int, seq: int) -> int:
    while first < end:
        middle = (first + end) // 2
        if world.ranks[middle].seq == seq:
            return int(world.ranks[middle].rank)
        if world.ranks[middle].seq < seq:
            first = middle + 1
        else:
            end = middle
    return NONE


@inner
def _line_up(world: World, station: Any, item: int) -> None:
    """By rank, which is the order of arrival unless the order is held."""
    jobs, before, after = world.jobs, NONE, station.head
    if station.waiting and jobs[station.tail].rank < jobs[item].rank:
        before, after = station.tail, NONE
    while after != NONE and jobs[after].rank < jobs[item].rank:
        before, after = after, jobs[after].next
    jobs[item].next = after
    if before == NONE:
        station.head = item
    else:
        jobs[before].next = item
    if after == NONE:
        station.tail = item
    station.waiting += 1
    station.admitted += 1


@inner
def _has_free_worker(world: World, station: Any) -> bool:
    return bool(station.busy < station.workers and world.clock[0].now_ms >= station.ready_ms)


@inner
def _serve(world: World, index: int) -> None:
    station = world.stations[index]
    while station.waiting and _has_free_worker(world, station):
        item = station.head
        job = world.jobs[item]
        if job.rank != station.served:
            break
        station.head = job.next
        station.waiting -= 1
        station.served += 1
        station.busy += 1
        _add_event(world, world.clock[0].now_ms + job.service_ms, Happening.FINISH.value, index, item, 0)
    _note_change(world, station)


@inner
def _finish(world: World, index: int, item: int, start_ms: float) -> None:
    if item == NONE:  # An outage has taken the job.
        return
    clock, job = world.clock[0], world.jobs[item]
    world.stations[index].busy -= 1
    if clock.logs_visits:
        visit = world.visits[clock.visits]
        visit.stop, visit.seq, visit.station = job.stop, job.seq, index
        visit.arrive_ms, visit.start_ms, visit.finish_ms = job.arrive_ms, start_ms, clock.now_ms
        clock.visits += 1
    if job.packet != NONE:
        _forward(world, job.stop, job.packet)
    job.next, clock.free_job = clock.free_job, item
    _serve(world, index)


@inner
def _fail(world: World, index: int) -> None:
    station = world.stations[index]
    for position in range(1, world.clock[0].events + 1):
        event = world.events[position]
        if event.kind == Happening.FINISH and event.subject == index and event.cargo != NONE:
            _lose_job(world, event.cargo)
            event.cargo = NONE
    while station.head != NONE:
        item = station.head
        station.head = world.jobs[item].next
        _lose_job(world, item)
    station.is_down, station.busy, station.waiting, station.served = 1, 0, 0, station.admitted
    _note_change(world, station)


@inner
def _lose_job(world: World, item: int) -> None:
    clock, job = world.clock[0], world.jobs[item]
    if job.packet != NONE:
        _end(world, job.packet, News.OUTAGE.value)
        _drop_copy(world, job.packet)
    job.next, clock.free_job = clock.free_job, item


@inner
def _note_change(world: World, station: Any) -> None:
    clock, newest = world.clock[0], world.changes[station.newest_change]
    if newest.busy != station.busy:
        item, clock.free_change, clock.changes = _take(world.changes, clock.free_change, clock.changes)
        change = world.changes[item]
        change.next, change.busy, change.time_ms = NONE, station.busy, clock.now_ms
        change.used_ms = _used_ms(newest, clock.now_ms)
        newest.next = station.newest_change = item
        _forget_changes(world, station, clock.now_ms - clock.window_ms)


@inner
def _forget_changes(world: World, station: Any, until_ms: float) -> None:
    clock, oldest = world.clock[0], world.changes[station.oldest_change]
    while oldest.next != NONE and world.changes[oldest.next].time_ms <= until_ms:
        item, station.oldest_change = station.oldest_change, oldest.next
        oldest.next, clock.free_change = clock.free_change, item
        oldest = world.changes[station.oldest_change]


@inner
def _used_ms(change: Any, time_ms: float) -> float:
    return float(change.used_ms + change.busy * max(0.0, time_ms - change.time_ms))
