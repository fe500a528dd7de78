"""A short rival for flows: rqsafe run flows --policy benchmarks/rival.py:Headroom"""

from collections import Counter

from rqsafe.orchestrator import Plan, Reason, Rejection


def committed_pps(snapshot):
    pps = Counter()
    for each in snapshot.admitted.values():
        for key in each.commitment.placement.values():
            pps[key] += each.commitment.request.rate_pps
    return pps


def utilisation(host, pps, request, snapshot):
    background = host.background_jobs * 1000 / max(snapshot.now_ms, 100)
    return (pps[host.id] + request.rate_pps + background) * host.service_ms / host.workers / 1000


class Headroom:
    """Greedy on hop + weight * service / (1 - utilisation). Reject if the slowest way is over budget."""

    def __init__(self, weight=1.0, admit=1.0, cold=0.25):
        self.weight, self.admit, self.cold = weight, admit, cold

    def propose(self, request, snapshot):
        pps, delay = committed_pps(snapshot), snapshot.topology.delay_ms
        placement, done, added = {}, {}, Counter()
        for vnf in request.dag.order:
            before = [done[v] for v in request.dag.predecessors[vnf]] or [(request.ingress, 0.0)]
            options = []
            for h in snapshot.candidates(request.vnfs[vnf]):
                node, use = snapshot.nodes[h.node], utilisation(h, pps, request, snapshot)
                if use < 0.95 and node.cpu_reserved + added[h.node] + h.cpu_increment() <= node.cpu_capacity:
                    reach = max(ms + delay(n or h.node, h.node) for n, ms in before)
                    stay, out = h.service_ms / (1 - use), delay(h.node, request.egress or h.node)
                    cost = reach + out / 2 + self.weight * stay + self.cold * (h.activation_ms + h.waiting_ms)
                    options.append((cost, h.id, h, reach + self.admit * stay, out))
            if not options:
                return Rejection(Reason.DECLINED)
            _, placement[vnf], h, ms, out = min(options)
            if ms + out > request.budget_ms:
                return Rejection(Reason.DECLINED)
            done[vnf] = h.node, ms
            added[h.node] += h.cpu_increment()
        return Plan(placement)
