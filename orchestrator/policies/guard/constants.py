"""The constants of `rq-guard`."""

from typing import NamedTuple

# What `without` can switch off, for the studies of what each part gives.
GUARD_MODULES = ("draining", "protection", "correction", "starts", "swaps", "search", "priority")


class Guard(NamedTuple):
    beam_width: int = 3
    lasting_ms: float = 100.0  # A flow with less time left counts with that share of its rate.
    pace: float = 0.6  # The share of its budget that a packet is taken to use, before there is a plan.
    harm_price: float = 4.0
    cpu_price_ms: float = 10.0  # For all the CPU that a node has left.
    repair_risk: float = 0.5  # A request that gets no new plan is lost for certain.
    least_gain: float = 0.002


GUARD = Guard()
