"""Simulate a native run before it begins, from the scenario and the profile alone."""

from collections.abc import Callable, Iterator

from rqsafe.orchestrator import Policy
from rqsafe.scenarios import Scenario

from .loop import RunLoop
from .profile import NativeProfile
from .records.metrics import Metrics
from .records.rows import ForecastRow, PacketColumns, PacketRow
from .records.writer import NoRecords
from .simulation import Simulator

REPEATS = 5  # Their spread shows how far chance alone can set a run apart from its forecast.


class _Packets(NoRecords):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[PacketRow] = []

    def write_packets(self, packets: PacketColumns) -> None:
        self.rows += packets.rows()


def forecast(
    scenario: Scenario, make_policy: Callable[[], Policy], profile: NativeProfile
) -> Iterator[ForecastRow]:
    """The policy sees the scenario's own figures, as it will in the run. The packets meet the profile."""
    for repeat in range(REPEATS):
        model = profile.model_of(scenario, turn=repeat / REPEATS)
        simulator, packets = Simulator(model, report_visits=False, segment_ms=profile.segment_ms), _Packets()
        RunLoop(scenario, make_policy(), simulator, packets, Metrics(scenario.infrastructure.node_cpu)).run()
        yield from (ForecastRow(repeat, row.request, row.seq, row.delay_ms) for row in packets.rows)
