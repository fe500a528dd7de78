"""Networks, their links and their shortest paths."""

from .catalog import load_topology
from .network import Arc, Demand, Link, TopologyError
from .topology import Topology

__all__ = ["Arc", "Demand", "Link", "Topology", "TopologyError", "load_topology"]
