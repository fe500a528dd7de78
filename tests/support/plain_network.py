"""The model of links and instances in plain Python, written the obvious way.

It shares nothing with the compiled simulator: each link holds real packets, and each has an event for the
end of its sending, with or without a bandwidth.
"""

import heapq
import math
from collections import Counter, defaultdict, deque
from functools import partial
from itertools import count

from link_inputs import background_of


class PlainNetwork:
    """`run` fills `ends` with each packet's delay or the cause of its loss. Only links fail."""

    def __init__(self, scenario, flows):
        self.ends, self.crossings = {}, {}
        self.counters = defaultdict(lambda: [0, 0, 0])
        self._infrastructure, self._outages = scenario.infrastructure, scenario.timeline.link_outages
        self._now_ms, self._events, self._order = 0.0, [], count()
        self._queues, self._busy, self._copies = defaultdict(deque), Counter(), Counter()
        self._left = Counter({flow.request: len(flow.sends_ms) for flow in flows})
        for flow in flows:
            for seq, time_ms in enumerate(flow.sends_ms):
                self._at(time_ms, self._leave, flow, seq, None)
        self._background = background_of(scenario)
        self._next_background()

    def run(self):
        while self._left.total():
            self._now_ms, _, action = heapq.heappop(self._events)
            action()
        return self

    def _at(self, time_ms, action, *arguments):
        heapq.heappush(self._events, (time_ms, next(self._order), partial(action, *arguments)))

    def _next_background(self):
        if packet := next(self._background, None):
            time_ms, route, size = packet
            self._at(time_ms, self._switch, None, self._infrastructure.cross_traffic.routes[route], size)
            self._at(time_ms, self._next_background)

    def _leave(self, flow, seq, vnf):
        for number, (source, _, route, size) in enumerate(flow.segments):
            if source == vnf:
                self._at(self._now_ms, self._switch, (flow, seq, number), route, size)

    def _switch(self, copy, route, size):
        if copy and not self._left[copy[0].request]:  # Its rules are gone.
            return
        if len(route) == 1:
            if copy:
                self._arrive(*copy)
            return
        arc = self._infrastructure.topology.arcs[route[0], route[1]]
        if any(start <= self._now_ms < end for start, end in self._outages.get(frozenset(arc[:2]), ())):
            self._lose(copy, "outage")
            return
        if arc.bandwidth_mbps < math.inf and self._busy[arc] and len(self._queues[arc]) == arc.queue_limit:
            self.counters[arc[:2]][2] += 1
            self._lose(copy, "link_queue_full")
            return
        self._queues[arc].append((copy, route, size, self._now_ms))
        if not self._busy[arc]:
            self._send(arc)

    def _send(self, arc):
        self._busy[arc] = bool(self._queues[arc])
        if not self._busy[arc]:
            return
        copy, route, size, arrive_ms = self._queues[arc].popleft()
        finish_ms = self._now_ms + size * 8 / (arc.bandwidth_mbps * 1e6) * 1e3
        self.counters[arc[:2]][0] += 1
        self.counters[arc[:2]][1] += size
        if copy and arc.bandwidth_mbps < math.inf:
            self.crossings[copy[0].request, *copy[1:], *arc[:2]] = size, arrive_ms, self._now_ms, finish_ms
        self._at(finish_ms, self._send, arc)
        self._at(finish_ms + arc.delay_ms, self._switch, copy, route[1:], size)

    def _arrive(self, flow, seq, segment):
        vnf = flow.segments[segment][1]
        self._copies[flow.request, seq, vnf] += 1
        if self._copies[flow.request, seq, vnf] < sum(each[1] == vnf for each in flow.segments):
            return
        if vnf is None:
            self._end(flow, seq, self._now_ms - flow.sends_ms[seq])
        else:
            self._queues[flow.placement[vnf]].append((flow, seq, vnf))
            self._serve(flow.placement[vnf])

    def _serve(self, instance):
        if (
            self._queues[instance]
            and self._busy[instance] < self._infrastructure.instances[instance].type.workers
        ):
            self._busy[instance] += 1
            flow, seq, vnf = self._queues[instance].popleft()
            self._at(self._now_ms + flow.services_ms[vnf][seq], self._finish, flow, seq, vnf)

    def _finish(self, flow, seq, vnf):
        self._busy[flow.placement[vnf]] -= 1
        self._leave(flow, seq, vnf)
        self._serve(flow.placement[vnf])

    def _lose(self, copy, cause):
        if copy:
            self._end(*copy[:2], cause)

    def _end(self, flow, seq, result):
        if (flow.request, seq) not in self.ends:
            self.ends[flow.request, seq] = result
            self._left[flow.request] -= 1
