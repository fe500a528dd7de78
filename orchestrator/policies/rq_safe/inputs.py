"""One request under one order, as the arrays that the compiled placement works on."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rqsafe.common.jit import record
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.dag import Dag, Edge
from rqsafe.orchestrator.model.orders import apply_swaps, legal_swaps
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.state.snapshot import Snapshot, tables_of
from rqsafe.orchestrator.state.tables import Layout

from . import constants
from .constants import PROFILES, WEIGHTS, Terms

NONE = -1

_MAX_CACHED_SHAPES = 512
_NO_ROW = np.zeros(0)
_NO_ROW.flags.writeable = False


STEP = record("first end is_sink", "role after_ms")  # Its candidates are `pool[first:end]`.
LEAST = record("", "delay_ms waiting_ms pressure finish_ms")
# `kept` candidates are in its top list, and `rank` is the chosen one. The times are those up to its finish.
STAGE = record("rank kept scored no_cpu no_path revisited", "network_ms waiting_ms activation_ms service_ms")
# `added_ms` is what another instance could save. The nth retry takes the candidate at the nth's `turn`.
CANDIDATE = record(
    "", "host waiting_ms cost cpu added_ms finish_ms turn " + " ".join(f"{n}_term" for n in Terms._fields)
)
RETRY = record("vnf replaced tried kept", "delay_ms")
_RULE = record(
    "",
    " ".join(Terms._fields)
    + " request_share reuse_relief cpu_headroom live_share hot delay_scale_ms tolerance",
)


class Case(NamedTuple):
    budget_ms: float
    hosts: Any
    nodes: Any
    from_ingress: Any
    from_egress: Any
    rule: Any
    added_cpu: Any  # By site, and
    used: Any  # by instance: what the plan at hand has taken. Both are empty between calls.
    places: Any
    delays_ms: Any
    steps: Any
    pool: Any
    inputs: Any  # Each VNF's predecessors and, in a last row, the sinks.
    ancestors: Any
    last_use: Any  # By type: the last VNF that needs it.


class Sheet(NamedTuple):
    """What a pass over the VNFs writes."""

    stages: Any
    top: Any


class Order(NamedTuple):
    """What depends only on a request's shape, an order action and the layout."""

    swap: Edge | None
    dag: Dag
    role: dict[str, float]
    after_ms: dict[str, float]
    widest_pool: int
    arrays: tuple[Any, ...]  # The end of a case.


def orders_of(request: Request, snapshot: Snapshot) -> list[Order]:
    """The base order, then one for each legal swap. Each type must have an instance."""
    layout = tables_of(snapshot).layout
    key = request.dag, tuple(request.vnfs.values()), snapshot.swap_rules
    if (orders := layout.cache.get(key)) is None:
        if len(layout.cache) >= _MAX_CACHED_SHAPES:
            layout.cache.clear()
        swaps = [None, *legal_swaps(request, snapshot.swap_rules)]
        orders = layout.cache[key] = [_order(request, swap, layout) for swap in swaps]
    return orders if snapshot.settings.order_aware else orders[:1]


def cases_of(request: Request, orders: list[Order], snapshot: Snapshot) -> list[Case]:
    layout, hosts, nodes = tables_of(snapshot)
    settings, delay_row = snapshot.settings, snapshot.topology.delay_row
    shared = (
        float(request.budget_ms),
        hosts,
        nodes,
        _NO_ROW if request.ingress is None else delay_row(request.ingress),
        _NO_ROW if request.egress is None else delay_row(request.egress),
        _rule(settings.profile, tuple(settings.without)),
        np.zeros(len(layout.site_delays_ms)),
        np.zeros(len(hosts), bool),
    )
    return [tuple.__new__(Case, shared + order.arrays) for order in orders]


@lru_cache(maxsize=64)
def _rule(profile_name: str, without: tuple[str, ...]) -> Any:
    profile = PROFILES[profile_name]
    weights = (0.0 if name in without else weight for name, weight in WEIGHTS._asdict().items())
    shares = profile.request_share, profile.reuse_relief, profile.cpu_headroom, constants.LIVE_CPU_SHARE
    return np.array(
        [(*weights, *shares, constants.HOT_NODE_UTILISATION, constants.DELAY_SCALE_MS, TOLERANCE)], _RULE
    )


def _order(request: Request, swap: Edge | None, layout: Layout) -> Order:
    dag = apply_swaps(request.dag, [swap] if swap else [])
    pools = {vnf: layout.pools[kind] for vnf, kind in request.vnfs.items()}
    service_ms = {vnf: min(layout.states[host].service_ms for host in pool) for vnf, pool in pools.items()}
    before_ms, after_ms = dag.longest_before(service_ms), dag.longest_after(service_ms)
    through_ms = {vnf: before_ms[vnf] + service_ms[vnf] + after_ms[vnf] for vnf in dag.order}
    critical_ms = max(through_ms.values()) - TOLERANCE

    numbers = {vnf: number for number, vnf in enumerate(dag.order)}
    ways_in = [*(dag.predecessors[vnf] for vnf in dag.order), dag.sinks]
    inputs = np.full((len(ways_in), max(map(len, ways_in))), NONE)
    for row, earlier in zip(inputs, ways_in, strict=True):
        row[: len(earlier)] = [numbers[vnf] for vnf in earlier]
    ancestors, last_use = np.zeros((len(numbers), len(numbers)), bool), np.full(len(layout.pools), NONE)
    role, steps, pool = {}, [], list[int]()
    for vnf, number in numbers.items():
        for before in dag.predecessors[vnf]:
            ancestors[number] |= ancestors[numbers[before]]
            ancestors[number, numbers[before]] = True
        is_sink = not dag.successors[vnf]
        role[vnf] = (
            constants.CRITICAL_SHARE * (through_ms[vnf] >= critical_ms)
            + constants.MERGE_SHARE * (len(dag.predecessors[vnf]) > 1)
            + constants.TAIL_SHARE * is_sink
        )
        steps.append((len(pool), len(pool) + len(pools[vnf]), is_sink, role[vnf], after_ms[vnf]))
        pool += pools[vnf]
        last_use[layout.type_numbers[request.vnfs[vnf]]] = number
    own = np.array(steps, STEP), np.array(pool), inputs, ancestors, last_use
    widest = max(map(len, pools.values()))
    return Order(swap, dag, role, after_ms, widest, (layout.places, layout.site_delays_ms, *own))
