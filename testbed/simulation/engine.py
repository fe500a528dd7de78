"""Move packets through queues and links, one event at a time. All of this is compiled."""

import math
from typing import Any

from rqsafe.common.heap import pop, push
from rqsafe.common.jit import by_reference, direct, inner, optional
from rqsafe.orchestrator.model.bandwidth import transmission_ms
from rqsafe.vnfs import draws
from rqsafe.vnfs.draws import (
    cross_bytes,
    cross_packet,
    exponential,
    gap_factor,
    sample_number,
    service_factor,
)

from .link_queues import has_place, join, read_link
from .world import LAST, NONE, EventType, Loss, Notification, World

for _function in (draws.uniform, draws.gamma, draws.normal, exponential, gap_factor, service_factor):
    inner(_function)
inner(sample_number)
inner(cross_bytes)
inner(cross_packet)
inner(transmission_ms)

REACHED_TIME, PAUSED, OUT_OF_ROOM = 0, 1, 2
SPARE = 8  # Records to keep free, beyond those that depend on the jobs and the fan-out.

_STEPS_A_CALL = 200_000  # Python cannot see Ctrl-C during a call, so a call must be short.
# In a fixed order, a packet that is early at a link looks again after the first time, and gives up after the
# second. So the order settles only near ties, and a packet that never comes holds nothing up for long.
_RETRY_MS, _PATIENCE_MS = 0.001, 1.0


@direct
def advance(arrays: World, until_ms: float) -> tuple[int, float, int, int]:
    """Gives the outcome, the time, and the numbers of notifications and endings, until the next call."""
    world = by_reference(arrays)
    clock = world.clock[0]
    clock.notifications = clock.endings = 0
    return _advance(world, until_ms), float(clock.now_ms), clock.notifications, clock.endings


@inner
def _advance(world: World, until_ms: float) -> int:
    """Run events up to a time. Pause when a plan has emptied, as the orchestrator acts on that at once."""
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
        _dispatch(world, event.kind, event.subject, event.payload, event.since_ms)
        if clock.must_pause:
            break
    return PAUSED


@direct
def schedule(world: World, time_ms: float, kind: int, subject: int, item: int, priority: int) -> bool:
    """Of events at one time, those with a lower `priority` come first. False if the heap is full."""
    if world.clock[0].events + 2 > len(world.events):
        return False
    _add_event(by_reference(world), time_ms, kind, subject, item, priority)
    return True


@direct
def read(arrays: World, readings: Any, link_readings: Any) -> None:
    """Fill in the telemetry of every station and link."""
    world = by_reference(arrays)
    clock = world.clock[0]
    start_ms = clock.now_ms - clock.window_ms
    for index in range(len(readings)):
        station, reading = world.stations[index], readings[index]
        _forget_changes(world, station, start_ms)
        used_ms = _used_ms(world.changes[station.newest_change], clock.now_ms)
        used_ms -= _used_ms(world.changes[station.oldest_change], start_ms)
        reading.jobs = station.busy + station.waiting
        reading.busy_share = min(1.0, max(0.0, used_ms / (station.workers * clock.window_ms)))
        reading.background_jobs = station.background_jobs - station.backlog
    _read_links(world, link_readings)


@optional
def _read_links(world: World, readings: Any) -> None:
    for index in range(len(readings)):
        read_link(world.clock[0], world.links[index], world.turns, readings[index])


@inner
def _has_room(world: World) -> bool:
    """Whether the arrays can take the most that one event adds. It may start, or lose, every job at once."""
    clock = world.clock[0]
    return bool(
        clock.events + clock.jobs + clock.fan_out + SPARE < len(world.events)
        and clock.notifications + clock.jobs + SPARE < len(world.notifications)
        and clock.endings + clock.jobs + SPARE < len(world.endings)
        and clock.visits + 1 < len(world.visits)
        and clock.jobs + 1 < len(world.jobs)
        and clock.packets + 1 < len(world.packets)
        and clock.merges + 1 < len(world.merges)
        and clock.changes + 1 < len(world.changes)
        and clock.turns + 1 < len(world.turns)
        and clock.crossings + 1 < len(world.crossings)
    )


@inner
def _dispatch(world: World, kind: int, subject: int, item: int, since_ms: float) -> None:
    now_ms = world.clock[0].now_ms
    if kind == EventType.FINISH:
        _finish(world, subject, item, since_ms)
    elif kind == EventType.ARRIVE:
        if world.legs[subject].link == NONE:
            _arrive(world, world.legs[subject].target, item)
        elif _is_due(world, kind, subject, item, world.packets[item].seq, since_ms):
            _reach_link(world, subject, item)
    elif kind == EventType.BACKGROUND:
        _background(world, subject)
    elif kind == EventType.SEND:
        _send(world, subject)
    elif kind == EventType.LINK_DROP:
        _end(world, item, Loss.OUTAGE.value)
        _drop_copy(world, item)
    elif kind == EventType.BACKLOG:
        _background_job(world, subject)
        if item > 1:
            _add_event(world, now_ms, kind, subject, item - 1, -LAST)
    elif kind == EventType.ACTIVATE:
        world.stations[subject].ready_ms = ready_ms = now_ms + world.stations[subject].cold_start_ms
        _add_event(world, ready_ms, EventType.READY.value, subject, NONE, 0)
    elif kind == EventType.STOP:
        world.stations[subject].ready_ms = math.inf
    elif kind == EventType.READY:
        _serve(world, subject)
    elif kind == EventType.DOWN:
        _fail(world, subject)
    elif kind == EventType.UP:
        world.stations[subject].is_down = 0
    elif kind == EventType.DIVERT:
        world.stations[subject].is_diverted = item
    elif kind == EventType.CLOSE:
        world.paths[subject].is_closed = 1
        world.paths[subject].references -= 1
        _report_if_empty(world, subject)
    else:
        _cross(world, kind, subject, item, since_ms)


@inner
def _add_event(world: World, time_ms: float, kind: int, subject: int, item: int, priority: int) -> None:
    clock = world.clock[0]
    _add_event_since(clock, world.events, clock.now_ms, time_ms, kind, subject, item, priority)


@inner
def _add_event_since(
    clock: Any,
    events: Any,
    since_ms: float,
    time_ms: float,
    kind: int,
    subject: int,
    item: int,
    priority: int,
) -> None:
    event = events[0]
    clock.tiebreak += 1
    event.time_ms, event.tiebreak, event.since_ms = time_ms, priority + clock.tiebreak, since_ms
    event.kind, event.subject, event.payload = kind, subject, item
    clock.events = push(events, clock.events)
    if clock.is_replay and kind <= EventType.FINISH:
        clock.moving_until_ms = max(clock.moving_until_ms, time_ms)


@inner
def _notify(world: World, kind: int, subject: int, hop: int) -> None:
    clock = world.clock[0]
    record = world.notifications[clock.notifications]
    record.kind, record.subject, record.hop, record.time_ms = kind, subject, hop, clock.now_ms
    clock.notifications += 1


@inner
def _take(records: Any, free: int, used: int) -> tuple[int, int, int]:
    """Take a record from a free list. Gives it, the list's new head, and how many have ever been used."""
    if free == NONE:
        return used, NONE, used + 1
    return free, records[free].next, used


# Packets


@inner
def _send(world: World, index: int) -> None:
    """After a repair a request has several paths. The first keeps the sender's state, the last is used."""
    clock, sender, carrier = world.clock[0], world.paths[index], index
    while world.paths[carrier].successor != NONE:
        carrier = world.paths[carrier].successor
    path = world.paths[carrier]
    if path.is_closed:
        sender.references -= 1
        return
    item, clock.free_packet, clock.packets = _take(world.packets, clock.free_packet, clock.packets)
    packet = world.packets[item]
    packet.path, packet.sent_ms, packet.copies, packet.has_ended = carrier, clock.now_ms, 1, 0
    packet.seq = sender.seq if sender.next_send == NONE else world.sends[sender.next_send].seq
    packet.merges = NONE
    path.references += 1
    path.under_way += 1
    sender.unsent -= 1
    _forward(world, path.sender, item)
    if not sender.unsent:
        # A replay closes its paths by events, at the times that the run did.
        path.is_closed = sender.next_send == NONE
        sender.references -= 1
        return
    if sender.next_send == NONE:
        sender.gaps += gap_factor(
            sender.key, sender.seq, sender.spacing, sender.burst_packets, sender.burst_factor
        )
        sender.seq += 1
        next_ms = sender.start_ms + sender.gaps * 1000 / sender.rate_pps
    else:
        sender.next_send += 1
        next_ms = world.sends[sender.next_send].time_ms
    _add_event(world, next_ms, EventType.SEND.value, index, NONE, 0)


@inner
def _forward(world: World, hop: int, item: int) -> None:
    """Send a copy of the packet into each segment that leaves this hop."""
    now_ms, is_first = world.clock[0].now_ms, True
    for leg in range(world.hops[hop].first_leg, world.hops[hop].end_leg):
        if is_first:
            time_ms, kind = arrival_or_drop(world.legs[leg], world.outages, now_ms)
            _add_event(world, time_ms, kind, leg, item, 0)
            world.packets[item].copies += 1
        is_first = world.legs[leg].link == NONE
    world.packets[item].copies -= 1


@inner
def arrival_or_drop(leg: Any, outages: Any, leave_ms: float) -> tuple[float, int]:
    """When a copy arrives, or meets a link that is down. One on the link or in its queue gets across."""
    for number in range(leg["first_outage"], leg["end_outage"]):
        outage = outages[number]
        enter_ms = leave_ms + outage["offset_ms"]
        if outage["start_ms"] <= enter_ms < outage["end_ms"]:
            return enter_ms, EventType.LINK_DROP.value
    return leave_ms + leg["delay_ms"], EventType.ARRIVE.value


@inner
def _arrive(world: World, index: int, item: int) -> None:
    hop, packet = world.hops[index], world.packets[item]
    # A copy of a lost packet can outlive its plan's rules.
    if world.paths[hop.path].has_rules and (hop.copies == 1 or _count_copy(world, index, item) == hop.copies):
        if hop.station == NONE:
            _end(world, item, Loss.NO_LOSS.value)
        else:
            if packet.seq == 0:
                _notify(world, Notification.REACHED.value, hop.path, index)
            if world.stations[hop.station].is_down:
                _end(world, item, Loss.OUTAGE.value)
            elif _enqueue(world, hop.station, index, item, packet.seq):
                return
            else:
                _end(world, item, Loss.QUEUE_FULL.value)
    _drop_copy(world, item)


@inner
def _count_copy(world: World, hop: int, item: int) -> int:
    clock, packet = world.clock[0], world.packets[item]
    index = packet.merges
    while index != NONE and world.merges[index].hop != hop:
        index = world.merges[index].next
    if index == NONE:
        index, clock.free_merge, clock.merges = _take(world.merges, clock.free_merge, clock.merges)
        merge = world.merges[index]
        merge.next, merge.hop, merge.copies = packet.merges, hop, 0
        packet.merges = index
    world.merges[index].copies += 1
    return int(world.merges[index].copies)


@inner
def _end(world: World, item: int, loss: int) -> None:
    packet = world.packets[item]
    if not packet.has_ended:  # Another copy may have been lost before.
        packet.has_ended = 1
        world.paths[packet.path].under_way -= 1
        clock = world.clock[0]
        ending = world.endings[clock.endings]
        ending.path, ending.plan, ending.seq = packet.path, world.paths[packet.path].plan, packet.seq
        ending.loss, ending.sent_ms, ending.delay_ms = loss, packet.sent_ms, clock.now_ms - packet.sent_ms
        clock.endings += 1
        _report_if_empty(world, packet.path)


@inner
def _report_if_empty(world: World, index: int) -> None:
    path = world.paths[index]
    if path.is_closed and path.has_rules and not path.under_way:
        path.has_rules = 0
        _notify(world, Notification.EMPTIED.value, index, NONE)
        world.clock[0].must_pause = 1


@inner
def _drop_copy(world: World, item: int) -> None:
    clock, packet = world.clock[0], world.packets[item]
    packet.copies -= 1
    if packet.copies:
        return
    while packet.merges != NONE:
        index = packet.merges
        packet.merges = world.merges[index].next
        world.merges[index].next, clock.free_merge = clock.free_merge, index
    packet.next, clock.free_packet = clock.free_packet, item
    world.paths[packet.path].references -= 1


# Links with a bandwidth


@optional
def _is_due(world: World, kind: int, index: int, item: int, seq: int, since_ms: float) -> bool:
    """Whether a packet at the end of a leg may join the link's queue now. If not, it comes again."""
    clock, leg = world.clock[0], world.legs[index]
    link, rank = world.links[leg.link], _fixed_rank(world, leg.first_rank, leg.end_rank, seq)
    if rank > link.next_rank and clock.now_ms < since_ms + leg.delay_ms + _PATIENCE_MS:
        _add_event_since(clock, world.events, since_ms, clock.now_ms + _RETRY_MS, kind, index, item, 0)
        return False
    link.next_rank = max(link.next_rank, rank + 1)
    return True


@optional
def _reach_link(world: World, index: int, item: int) -> None:
    clock, leg, packet = world.clock[0], world.legs[index], world.packets[item]
    link, hop, onward = world.links[leg.link], world.hops[leg.target], world.legs[index + 1]
    if world.paths[packet.path].has_rules:
        # In a fixed order, an instance would wait for ever for a packet that it really served.
        if has_place(clock, link, world.turns) or (
            clock.has_fixed_order and _fixed_rank(world, hop.first_rank, hop.end_rank, packet.seq) != NONE
        ):
            start_ms = join(clock, link, world.turns, leg.bytes, leg.send_ms)
            finish_ms = start_ms + leg.send_ms
            time_ms, kind = arrival_or_drop(onward, world.outages, finish_ms)
            _add_event_since(clock, world.events, finish_ms, time_ms, kind, index + 1, item, 0)
            if clock.logs_visits:
                row = world.crossings[clock.crossings]
                row.path, row.seq, row.segment, row.link = packet.path, packet.seq, leg.segment, leg.link
                row.bytes, row.arrive_ms = leg.bytes, clock.now_ms
                row.start_ms, row.finish_ms = start_ms, finish_ms
                clock.crossings += 1
            return
        link.dropped += 1
        _notify(world, Notification.LINK_DROPPED.value, packet.path, leg.link)
        _end(world, item, Loss.LINK_QUEUE_FULL.value)
    _drop_copy(world, item)


@optional
def _cross(world: World, kind: int, index: int, seq: int, since_ms: float) -> None:
    """Move a background packet. Nobody waits for it, so it has no record, and ends at its last queue."""
    clock, arrive = world.clock[0], EventType.CROSS_ARRIVE.value
    now_ms = clock.now_ms
    if kind == EventType.CROSS_SEND:
        if now_ms > max(clock.background_until_ms, clock.moving_until_ms):
            return
        # The event brings the packet that the one before drew. The first brings none.
        totals_pps = world.streams[: clock.streams]["total_pps"]
        drawn = clock.cross_seq
        gap_ms, stream, _ = cross_packet(clock.cross_key, drawn, totals_pps, 1, 1)
        clock.cross_seq += 1
        first_leg = world.streams[stream].first_leg
        _add_event_since(clock, world.events, now_ms, now_ms + gap_ms, kind, first_leg, drawn, 0)
        if index == NONE:
            return
        since_ms = now_ms
        if world.legs[index].delay_ms > 0:
            _add_event_since(
                clock, world.events, now_ms, now_ms + world.legs[index].delay_ms, arrive, index, seq, 0
            )
            return
    leg = world.legs[index]
    # Looking back at the leg spares these packets an event for their loss.
    if arrival_or_drop(leg, world.outages, since_ms)[1] != EventType.ARRIVE:
        return
    if not _is_due(world, arrive, index, seq, seq, since_ms):
        return
    link, onward = world.links[leg.link], world.legs[index + 1]
    if not has_place(clock, link, world.turns):
        link.dropped += 1
        return
    size = cross_bytes(clock.cross_key, seq, clock.least_bytes, clock.most_bytes)
    send_ms = transmission_ms(size, link.bandwidth_mbps)
    finish_ms = join(clock, link, world.turns, size, send_ms) + send_ms
    if onward.link != NONE:
        _add_event_since(
            clock, world.events, finish_ms, finish_ms + onward.delay_ms, arrive, index + 1, seq, 0
        )


# Stations


@inner
def _background(world: World, index: int) -> None:
    clock, source = world.clock[0], world.sources[index]
    if clock.now_ms > clock.background_until_ms or clock.now_ms >= source.end_ms:
        return
    if source.drawn:  # A source's first event only starts it, and brings no job.
        _background_job(world, source.station)
    next_ms = clock.now_ms + exponential(source.key, source.drawn) / (source.rate_pps / 1000)
    source.drawn += 1
    _add_event(world, next_ms, EventType.BACKGROUND.value, index, NONE, 0)


@inner
def _background_job(world: World, index: int) -> None:
    station = world.stations[index]
    station.background_jobs += 1
    if not (station.is_down or station.is_diverted):
        _enqueue(world, index, NONE, NONE, station.background_jobs - 1)


@inner
def _enqueue(world: World, index: int, hop: int, packet: int, seq: int) -> bool:
    clock, station = world.clock[0], world.stations[index]
    key, first, end = station.key, station.first_rank, station.end_rank
    if hop != NONE:
        key, first, end = world.hops[hop].key, world.hops[hop].first_rank, world.hops[hop].end_rank
    if clock.has_fixed_order:
        rank = _fixed_rank(world, first, end, seq)
    else:
        has_place = station.waiting < station.queue_limit or _has_free_worker(world, station)
        rank = station.admitted if has_place else NONE
    if rank == NONE:
        if hop != NONE or not clock.has_fixed_order:  # A replay passes over the unrecorded jobs of lulls.
            _notify(world, Notification.DROPPED.value, index, hop)
        return False
    item, clock.free_job, clock.jobs = _take(world.jobs, clock.free_job, clock.jobs)
    job = world.jobs[item]
    job.hop, job.packet, job.seq, job.rank, job.arrive_ms = hop, packet, seq, rank, clock.now_ms
    if station.samples:
        sample = station.first_sample + sample_number(key, seq, station.samples)
        job.service_ms = world.samples[sample].service_ms
    else:
        factor = service_factor(key, seq, station.distribution, station.service_cv)
        job.service_ms = station.service_ms * factor
    _insert_in_queue(world, station, item)
    _serve(world, index)
    return True


@inner
def _fixed_rank(world: World, first: int, end: int, seq: int) -> int:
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
def _insert_in_queue(world: World, station: Any, item: int) -> None:
    """By rank, which is the order of arrival unless a replay has fixed the order."""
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
        _add_event(world, world.clock[0].now_ms + job.service_ms, EventType.FINISH.value, index, item, 0)
    _note_change(world, station)


@inner
def _finish(world: World, index: int, item: int, start_ms: float) -> None:
    if item == NONE:  # An outage has taken the job.
        return
    clock, job = world.clock[0], world.jobs[item]
    world.stations[index].busy -= 1
    if clock.logs_visits:
        visit = world.visits[clock.visits]
        visit.hop, visit.seq, visit.station = job.hop, job.seq, index
        visit.arrive_ms, visit.start_ms, visit.finish_ms = job.arrive_ms, start_ms, clock.now_ms
        clock.visits += 1
    if job.packet != NONE:
        _forward(world, job.hop, job.packet)
    job.next, clock.free_job = clock.free_job, item
    _serve(world, index)


@inner
def _fail(world: World, index: int) -> None:
    station = world.stations[index]
    for position in range(1, world.clock[0].events + 1):
        event = world.events[position]
        if event.kind == EventType.FINISH and event.subject == index and event.payload != NONE:
            _lose_job(world, event.payload)
            event.payload = NONE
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
        _end(world, job.packet, Loss.OUTAGE.value)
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
