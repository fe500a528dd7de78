"""Notice a background load that was written as a percentage. Each is a share of what can be served."""

from collections.abc import Iterator

from rqsafe.scenarios.spec.schema import ScenarioSpec

_LIKELY_PERCENT = 2  # A higher load was more likely meant as a percentage.


def percentage_notes(spec: ScenarioSpec) -> Iterator[str]:
    loads = {
        "topology.background_load": spec.topology.background_load,
        "pool.background_load": max(spec.pool.background_load) if spec.pool else 0.0,
        "a surge's background_load": max((each.background_load or 0.0 for each in spec.events), default=0.0),
    }
    for key, load in loads.items():
        if load > _LIKELY_PERCENT:
            yield (
                f"{key} is a share, so {load:g} offers {load:g} times the capacity; "
                f"for {load:g}%, write {load / 100:g}"
            )
