"""Check a workload's arrivals, and settle what ends them."""

from rqsafe.topologies import Topology

from .sections.requests import node_names
from .spec.schema import DEFAULT_REQUESTS, Problem, WorkloadSpec


def resolve_demand(spec: WorkloadSpec, topology: Topology) -> WorkloadSpec:
    if rates := spec.rates:
        if (rates.daily is None) == (rates.markov is None):
            raise Problem(("workload", "rates"), "give either 'daily' or 'markov'")
        if daily := rates.daily:
            nodes, at = node_names(topology), ("workload", "rates", "daily", "by_ingress")
            own = {nodes.find(name, (*at, name)): each for name, each in daily.by_ingress.items()}
            rates = rates.model_copy(update={"daily": daily.model_copy(update={"by_ingress": own})})
    is_endless = spec.requests is None and spec.duration_ms is None
    return spec.model_copy(
        update={"rates": rates, "requests": DEFAULT_REQUESTS if is_endless else spec.requests}
    )
