"""The twelve built-in VNF types. The paper names them; their figures are our choices."""

from ..orchestrator import VnfType

BUILT_IN_TYPES = {
    name: VnfType(name=name, function=name, service_ms=service_ms, cpu=cpu, cold_start_ms=cold_start_ms)
    for name, service_ms, cpu, cold_start_ms in (
        ("filter", 1.5, 2.0, 6.0),
        ("detect", 4.0, 4.0, 12.0),
        ("encrypt", 3.0, 3.0, 8.0),
        ("decrypt", 3.0, 3.0, 8.0),
        ("cache", 2.0, 2.0, 10.0),
        ("compress", 3.5, 3.0, 8.0),
        ("forward", 1.0, 1.0, 4.0),
        ("monitor", 1.5, 1.0, 6.0),
        ("policy", 2.0, 2.0, 6.0),
        ("aggregate", 2.5, 2.0, 8.0),
        ("rerank", 4.0, 4.0, 12.0),
        ("sanitize", 2.0, 2.0, 6.0),
    )
}
