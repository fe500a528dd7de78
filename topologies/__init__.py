"""Networks, their link delays and their shortest paths."""

from .catalog import load_topology
from .network import Demand, Link, TopologyError
from .topology import Topology

__all__ = ["Demand", "Link", "Topology", "TopologyError", "load_topology"]
