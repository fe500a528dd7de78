"""The legal orders of a request, worked out with NetworkX and nothing of the orchestrator's."""

import networkx as nx

LINEAR = [{"cache", "forward"}, {"cache", "aggregate"}, {"aggregate", "forward"}]
BRANCH = [{"detect", "cache"}, {"detect", "compress"}, {"cache", "compress"}]


def graph_of(request, edges):
    graph = nx.DiGraph(list(edges))
    graph.add_nodes_from(request.vnfs)
    return graph


def orders_within(request, swaps):
    """Every edge set that at most this many legal, disjoint swaps lead to."""
    base = graph_of(request, request.edges)
    degrees = [degree for view in (base.in_degree, base.out_degree) for _, degree in view]
    pairs = LINEAR if max(degrees) <= 1 and nx.is_weakly_connected(base) else BRANCH
    legal = [
        (a, b)
        for a, b in base.edges
        if {request.vnfs[a], request.vnfs[b]} in pairs
        and all(base.in_degree[v] == base.out_degree[v] == 1 for v in (a, b))
    ]
    renamings = [{}]
    for a, b in legal:
        renamings += [r | {a: b, b: a} for r in renamings if not {a, b} & set(r) and len(r) < 2 * swaps]
    return [set(nx.relabel_nodes(base, renaming).edges) for renaming in renamings]
