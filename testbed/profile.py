"""What is measured of an idle network just before a native run, and the model that follows from it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, NamedTuple

from rqsafe.orchestrator.model.resources import AnywhereInstances
from rqsafe.scenarios import Scenario

from .records.rows import ProfileRow


class FunctionProfile(NamedTuple):
    service_ms: Sequence[float]  # Of each packet. Packets with the same place in two profiles are the same.
    cpu_ms: float  # The mean CPU time of a service.
    handling_ms: float  # The mean time from a frame's arrival at the idle instance to its service.


@dataclass(frozen=True)
class NativeProfile:
    functions: Mapping[str, FunctionProfile]  # By type.
    segment_ms: float  # From a sender or a VNF, through one switch, to the next.
    link_ms: float  # What one more link and switch add beyond the link's own delay.

    @classmethod
    def restored(cls, facts: Mapping[str, Any], rows: Sequence[ProfileRow]) -> "NativeProfile":
        functions = {
            name: FunctionProfile(
                [row.service_ms for row in rows if row.type == name],
                float(each["cpu_ms"]),
                float(each["handling_ms"]),
            )
            for name, each in facts["functions"].items()
        }
        return cls(functions, float(facts["segment_ms"]), float(facts["link_ms"]))

    def facts(self) -> dict[str, Any]:
        """For the summary. The samples are in the rows."""
        functions = {
            name: {"samples": len(times_ms), "service_ms": fmean(times_ms)}
            | {"cpu_ms": cpu_ms, "handling_ms": handling_ms}
            for name, (times_ms, cpu_ms, handling_ms) in self.functions.items()
        }
        return {"functions": functions, "segment_ms": self.segment_ms, "link_ms": self.link_ms}

    def rows(self) -> Iterator[ProfileRow]:
        for name, function in self.functions.items():
            yield from (ProfileRow(name, *each) for each in enumerate(function.service_ms))

    def model_of(
        self, scenario: Scenario, *, drifts: Mapping[str, float] | None = None, turn: float = 0.0
    ) -> Scenario:
        """The scenario as the simulator should see it. Samples that it gives go before the profile's.

        `drifts` are the shares by which types have become slower. `turn` rotates all samples by a share of
        their number, which gives other draws with the same packets at the same times.
        """
        types = {}
        for name, kind in scenario.vnf_types.items():
            function = self.functions.get(name, FunctionProfile((), 0.0, 0.0))
            if samples_ms := kind.samples_ms or function.service_ms:
                factor, first = 1 + (drifts or {}).get(name, 0.0), int(turn * len(samples_ms))
                turned_ms = (*samples_ms[first:], *samples_ms[:first])
                kind = kind.with_samples(
                    [each * factor + function.handling_ms for each in turned_ms],
                    paired=kind.paired or not kind.samples_ms,
                )
            types[name] = replace(
                kind, cold_start_ms=0.0
            )  # A cold instance stands by, and nothing is waited out.
        instances = {
            key: replace(
                each, type=replace(types[each.type.name], workers=1, queue_limit=each.type.queue_limit)
            )
            for key, each in scenario.infrastructure.instances.items()
        }
        topology = scenario.infrastructure.topology
        topology = topology.with_arcs(
            arc._replace(delay_ms=arc.delay_ms + self.link_ms) for arc in topology.arcs.values()
        )
        if scenario.infrastructure.is_anywhere:
            instances = AnywhereInstances(instances)
        infrastructure = replace(scenario.infrastructure, topology=topology, instances=instances)
        return replace(scenario, infrastructure=infrastructure, vnf_types=types)
