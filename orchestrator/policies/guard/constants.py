"""The constants that shape the decisions of `rq-guard`. Those of its queueing model stand beside that."""

from typing import NamedTuple

# What `without` can switch off, for the studies of what each part gives.
GUARD_MODULES = ("draining", "protection", "correction", "starts", "search", "prices", "allowance", "moves")
# These parts gave nothing, and are gone. Scenarios may still name them.
FORMER_MODULES = ("swaps", "priority")

# A flow that sends for less than this counts with that share of its rate.
LASTING_MS = 100.0
# A request that gets no new plan is lost for certain, so a repair may take this much risk.
REPAIR_RISK = 0.5
FEWEST_PACKETS = 8  # A flow with fewer left is not moved.


class GuardTuning(NamedTuple):
    """Each price is in requests: a plan that uses up the whole limit of risk costs 1."""

    delay: float = 0.4  # Of a 95th percentile as long as the budget.
    holding: float = 0.08  # Of keeping an instance of average CPU running while the request lasts.
    scarcity: float = 0.15  # Of all the CPU that a node has left.
    bandwidth: float = 0.05  # Of all the bandwidth that a link has left.
    move: float = 0.01  # Of a move.
    reviewed: int = 20  # A review weighs moving so many flows,
    worry: float = 0.002  # of those with at least this much risk.
    relief: float = 0.6  # The share of a long flow's harm that moves, and the ends of other flows, take away.
    successors: float = 0.5  # The share of an ending flow's load that later flows are taken to replace.
    boldness: float = 3.5  # While the account is even, one admission may risk this many allowances.
    patience: float = 5.0  # So many promises of debt divide that by e.
