"""A policy of your own: rqsafe run w1 --policy examples/shortest_queue.py:ShortestQueue"""

from rqsafe.orchestrator import Plan, Reason, Rejection, Request, Snapshot


class ShortestQueue:
    """Put each VNF where a packet would start soonest, coming from the VNF before."""

    def propose(self, request: Request, snapshot: Snapshot) -> Plan | Rejection:
        placement, here = {}, request.ingress
        for vnf in request.dag.order:
            start_ms = {
                host: snapshot.topology.delay_ms(here or host.node, host.node)
                + host.waiting_ms
                + host.activation_ms
                for host in snapshot.candidates(request.vnfs[vnf])
            }
            if not start_ms:
                return Rejection(Reason.NO_INSTANCE, f"nothing can serve {vnf}")
            best = min(start_ms, key=lambda host: start_ms[host])
            placement[vnf], here = best.id, best.node
        return Plan(placement)  # The orchestrator checks CPU and delay, and commits.
