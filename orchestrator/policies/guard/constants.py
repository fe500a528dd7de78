"""The constants that shape the decisions of `rq-guard`. Those of its queueing model stand beside that."""

# What `without` can switch off, for the studies of what each part gives.
GUARD_MODULES = ("draining", "protection", "correction", "starts", "swaps", "search", "priority")

BEAM_WIDTH = 3
# A flow that sends for less than this counts with that share of its rate.
LASTING_MS = 100.0
# Before there is a plan, a packet is taken to use this share of its budget,
PACE = 0.6
# but no more than this many times its bare service.
SLOWEST_PACE = 5.0

# An instance's price is the mean delay there plus this many standard deviations of the whole path.
TAIL_SIGMAS = 2.0
# That standard deviation is at least this share of the budget, so that the price stays finite.
LEAST_SIGMA_SHARE = 0.01
# In the first round, all the risk that may be added to others costs this many standard deviations,
HARM_PRICE = 4.0
# and all the CPU that a node has left costs this much.
CPU_PRICE_MS = 10.0

# A request that gets no new plan is lost for certain, so a repair may take this much risk.
REPAIR_RISK = 0.5
