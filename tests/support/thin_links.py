"""A small network with bandwidth, whose answers can be worked out by hand."""

from helpers import chain, constant, instance


def link(a, b, delay_ms, bandwidth_mbps=None, **more):
    limit = {} if bandwidth_mbps is None else {"bandwidth_mbps": bandwidth_mbps}
    return {"between": [a, b], "delay_ms": delay_ms, **limit, **more}


def flow(name, mbps, **more):
    """From a to c in packets of 1,250 bytes, which take 1 ms at 10 Mbit/s."""
    ends = {"ingress": "a", "egress": "c", "packet_bytes": 1250, "spacing": "constant"}
    return chain(name, "compress", **ends | {"rate_pps": 100 * mbps} | more)


def detour(*requests, **direct):
    """The way to the compressor on b is direct at 10 Mbit/s, or by d at 20 Mbit/s and then without a limit.

    Packets leave b at half their size. The way back from c has other figures, and d has none from b.
    """
    links = [
        link("a", "b", 2, 10, **direct),
        link("a", "d", 3, 20),
        link("d", "b", 1, one_way=True),
        link("b", "c", 1, 50, one_way=True),
        link("c", "b", 7, 4, one_way=True),
    ]
    return {
        "topology": {"nodes": {node: {"cpu": 16} for node in "abcd"}, "links": links},
        "vnf_types": {"compress": constant(0.125, size_ratio=0.5)},
        "instances": [instance("compress-b")],
        "requests": list(requests),
    }
