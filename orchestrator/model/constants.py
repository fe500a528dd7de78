"""The constants that hold for every policy."""

# Sums of floats must not fail a check that holds exactly.
TOLERANCE = 1e-9

# The paper's two rule families.
LINEAR_PAIRS = (("cache", "forward"), ("cache", "aggregate"), ("aggregate", "forward"))
BRANCH_PAIRS = (("detect", "cache"), ("detect", "compress"), ("cache", "compress"))

# A request is delivered when this many of each 100 packets arrive within budget.
DELIVERED_PERCENT = 95

PACKET_BYTES = 1000  # Of a whole frame, unless its request says otherwise.
# A bursty sender sends so many packets in a burst on average, at so many times its mean rate.
BURST_PACKETS, BURST_FACTOR = 5.0, 10.0

# A further use of a running instance holds at least this share of its CPU, whatever `reuse_factor` is.
REUSE_FLOOR = 0.05
LEAST_CV, MOST_CV = 0.01, 10.0  # Of a service time.
