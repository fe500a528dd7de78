import itertools

import pytest
from helpers import write_scenario
from hypothesis import HealthCheck, settings

from rqsafe.scenarios import load_scenario
from rqsafe.testbed import run_scenario

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def scenario(tmp_path):
    """Load a scenario from its sections."""
    return lambda **sections: load_scenario(write_scenario(tmp_path, **sections))


@pytest.fixture
def simulate(tmp_path, scenario):
    """Run a file or a shipped name with overrides, or a scenario given by its sections."""
    numbers = itertools.count()

    def run(source=None, *overrides, policy=None, **sections):
        loaded = load_scenario(source, overrides=overrides) if source else scenario(**sections)
        return run_scenario(loaded, tmp_path / f"sim-{next(numbers)}", policy=policy)

    return run
