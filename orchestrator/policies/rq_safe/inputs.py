"""One request under one order, as the arrays that the compiled placement works on."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rqsafe.common.jit import inner, record
from rqsafe.orchestrator.links.arrays import NO_LINKS
from rqsafe.orchestrator.links.routing import smallest_ahead
from rqsafe.orchestrator.links.table import LimitedLinks
from rqsafe.orchestrator.model.bandwidth import rate_mbps
from rqsafe.orchestrator.model.constants import TOLERANCE
from rqsafe.orchestrator.model.dag import Dag, Edge
from rqsafe.orchestrator.model.orders import apply_swaps, legal_swaps
from rqsafe.orchestrator.model.request import Request
from rqsafe.orchestrator.model.routing import end_delays
from rqsafe.orchestrator.model.settings import RqSafeCost
from rqsafe.orchestrator.state.snapshot import Snapshot, free_memory, memory_of, tables_of
from rqsafe.orchestrator.state.tables import Layout

from . import constants
from .constants import PROFILES, Terms

NONE = -1


# What is known of a VNF beforehand. Its candidates are `pool[first:end]`, `role` weighs its exposure term,
# and `after_ms` is the least service that follows it.
STEP = record("first end is_sink", "role after_ms")
# For screening: the least that any instance of a VNF offers.
LEAST = record("", "delay_ms waiting_ms pressure finish_ms")
# The placing of one VNF. It has `kept` candidates in its top list; `rank` and `instance` are of the chosen
# one. The times are the parts of the delay up to its finish.
STAGE = record(
    "rank kept scored no_cpu no_path no_bandwidth no_memory revisited instance",
    "network_ms waiting_ms activation_ms service_ms",
)
# One entry of a top list. `added_ms` is what another instance could save. The nth entry's `try_rank` is the
# rank that the nth try takes, which is n unless the re-ranker has changed it.
_CANDIDATE_FIELDS = "instance waiting_ms cost cpu added_ms finish_ms try_rank"
CANDIDATE = record("", " ".join([_CANDIDATE_FIELDS, *(f"{name}_term" for name in Terms._fields)]))
FIRST_TERM = len(_CANDIDATE_FIELDS.split())
# A segment over links with a bandwidth. `end` is its node if that is the ingress or the egress, else NONE.
SEGMENT = record("end", "size_bytes mbps delay_ms")
_UNLIMITED = (*NO_LINKS, np.zeros((0, 0), SEGMENT))
# Of a type: its memory, and how many of its instances have CPU at the stage at hand, or NONE until counted.
TYPE = record("fitting", "memory")
# Of a node, where some have a limit on their memory.
MEMORY = record("", "free planned")
_NO_MEMORY = np.zeros(0, MEMORY)
# One retry of the fallback, for the trace.
RETRY = record("vnf replaced tried kept", "delay_ms")
_WEIGHTS = record("", " ".join([*RqSafeCost._fields, "request_share reuse_relief cpu_headroom detours"]))


class PlacementInput(NamedTuple):
    """All that the kernel reads. VNFs are numbered in the order in which they are placed."""

    budget_ms: float
    packets: float
    packets_per_ms: float
    instances: Any
    checked: Any  # The instances by which a finished plan's delay is judged.
    nodes: Any
    from_ingress: Any  # The delay to each node; empty without an ingress.
    from_egress: Any
    weights: Any
    withheld: Any  # By instance.
    types: Any
    # What the plan at hand has taken. The kernel clears all three before it returns.
    memory: Any
    planned_cpu: Any  # By site.
    used: Any  # By instance.
    # These four are empty unless some link has a bandwidth. The first three are `LinkArrays`.
    arcs: Any
    vertices: Any
    heap: Any
    segments: Any  # For each VNF: its inputs and, in a last column, the smallest packets on to the egress.
    # The rest depends only on the order.
    locations: Any
    site_delays_ms: Any
    steps: Any
    pool: Any
    inputs: Any  # Each VNF's predecessors and, in a last row, the sinks. NONE fills a row up.
    ancestors: Any
    last_use: Any  # By type: the last VNF that needs it.


class InputWithoutLinks(PlacementInput):
    is_brief = True


class PlacementState(NamedTuple):
    """What a pass over the VNFs writes."""

    stages: Any
    top: Any  # Each stage's top list, and one more place for the candidate being scored.


@inner
def chosen(state: PlacementState, vnf: int) -> Any:
    return state.top[vnf, state.stages[vnf].rank]


class Order(NamedTuple):
    """What depends only on a request's shape, an order action and the layout."""

    layout: Layout
    swap: Edge | None
    dag: Dag
    role: dict[str, float]
    after_ms: dict[str, float]
    widest_pool: int
    widest_input: int
    least: Any  # Room for screening.
    arrays: tuple[Any, ...]  # The fields of a PlacementInput from `locations` on.


def orders_of(request: Request, snapshot: Snapshot) -> list[Order]:
    """The base order, then one for each legal swap. Each type must have an instance."""
    layout = tables_of(snapshot).layout
    key = request.dag, tuple(request.vnfs.values())
    orders: list[Order]
    rules, orders = layout.cache.get(key, (None, []))
    if rules is not snapshot.swap_rules:
        swaps = [None, *legal_swaps(request, snapshot.swap_rules)]
        orders = [_order(request, swap, layout) for swap in swaps]
        layout.remember(key, (snapshot.swap_rules, orders))
    return orders if snapshot.settings.order_aware else orders[:1]


def placement_inputs(request: Request, orders: list[Order], snapshot: Snapshot) -> list[PlacementInput]:
    layout, instances, nodes = tables_of(snapshot)
    settings, topology = snapshot.settings, snapshot.topology
    if (room := layout.cache.get(PlacementInput)) is None:
        cleared = np.zeros(len(layout.site_delays_ms)), np.zeros(len(instances), bool)
        layout.remember(PlacementInput, room := (np.zeros(len(layout.pools), TYPE), _NO_MEMORY, *cleared))
    shared = (
        float(request.budget_ms),
        float(request.expected_packets),
        request.rate_pps / 1000,
        instances,
        instances,
        nodes,
        *end_delays(request, topology),
        _weights(settings.cost, settings.profile, tuple(settings.without), settings.route_aware),
        layout.mask_of(snapshot.withheld),
        *(_memory(snapshot, layout) if snapshot.memory else room[:2]),
        *room[2:],
    )
    if type(snapshot.links) is not LimitedLinks:
        return [tuple.__new__(InputWithoutLinks, shared + _UNLIMITED + order.arrays) for order in orders]
    links = snapshot.links.arrays()
    return [
        tuple.__new__(PlacementInput, (*shared, *links, _segments(request, order, snapshot), *order.arrays))
        for order in orders
    ]


def _memory(snapshot: Snapshot, layout: Layout) -> tuple[Any, Any]:
    types = np.zeros(len(layout.pools), TYPE)
    types["memory"] = [memory_of(snapshot, name) for name in layout.pools]
    nodes = np.zeros(len(snapshot.topology.nodes), MEMORY)
    nodes["free"] = free_memory(snapshot)
    return types, nodes


def _segments(request: Request, order: Order, snapshot: Snapshot) -> Any:
    dag, numbers = order.dag, snapshot.topology.numbers
    sizes, width = snapshot.sizes(request, dag), order.widest_input

    def segment(end: str | None, size: int) -> tuple[int, int, float, float]:
        return NONE if end is None else numbers[end], size, rate_mbps(request.rate_pps, size), 0.0

    rows, ahead = [], smallest_ahead(dag, sizes)
    for vnf in dag.order:
        row = [segment(None, sizes[before]) for before in dag.predecessors[vnf]]
        row = row or [segment(request.ingress, sizes[None])]
        rows.append([*row, *[segment(None, 0)] * (width - len(row)), segment(request.egress, ahead[vnf])])
    return np.array(rows, SEGMENT)


@lru_cache(maxsize=64)
def _weights(cost: RqSafeCost, profile_name: str, without: tuple[str, ...], detours: bool) -> Any:
    profile = PROFILES[profile_name]
    weights = (0.0 if name in without else value for name, value in cost._asdict().items())
    others = profile.request_share, profile.reuse_relief, profile.cpu_headroom, detours
    return np.array([(*weights, *others)], _WEIGHTS)


def _order(request: Request, swap: Edge | None, layout: Layout) -> Order:
    dag = apply_swaps(request.dag, [swap] if swap else [])
    pools = {vnf: layout.pool_of(kind) for vnf, kind in request.vnfs.items()}
    service_ms = {vnf: float(layout.instances["service_ms"][pool].min()) for vnf, pool in pools.items()}
    before_ms, after_ms = dag.longest_before(service_ms), dag.longest_after(service_ms)
    through_ms = {vnf: before_ms[vnf] + service_ms[vnf] + after_ms[vnf] for vnf in dag.order}
    critical_ms = max(through_ms.values()) - TOLERANCE

    numbers = {vnf: number for number, vnf in enumerate(dag.order)}
    sources = [*(dag.predecessors[vnf] for vnf in dag.order), dag.sinks]
    inputs = np.full((len(sources), max(map(len, sources))), NONE)
    for row, earlier in zip(inputs, sources, strict=True):
        row[: len(earlier)] = [numbers[vnf] for vnf in earlier]
    ancestors, last_use = np.zeros((len(numbers), len(numbers)), bool), np.full(len(layout.pools), NONE)
    role, steps, first = {}, [], 0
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
        steps.append((first, first := first + len(pools[vnf]), is_sink, role[vnf], after_ms[vnf]))
        last_use[layout.type_numbers[request.vnfs[vnf]]] = number
    own = np.array(steps, STEP), np.concatenate([pools[vnf] for vnf in numbers]), inputs, ancestors, last_use
    widest = max(map(len, pools.values()))
    least, arrays = np.zeros(len(numbers), LEAST), (layout.locations, layout.site_delays_ms, *own)
    return Order(layout, swap, dag, role, after_ms, widest, inputs.shape[1], least, arrays)
