"""Networks, their link delays and their shortest paths."""

from .catalog import load_topology
from .network import Demand, Link, Topology, TopologyError

__all__ = ["Demand", "Link", "Topology", "TopologyError", "load_topology"]
