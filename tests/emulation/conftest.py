import itertools
import os
import subprocess
import tempfile
from pathlib import Path

import pytest
from helpers import write_scenario
from live import LiveRun, until

from rqsafe.testbed import EmulationOptions
from rqsafe.testbed.emulation.docker.engine import engine_client
from rqsafe.testbed.emulation.host.commands import environment
from rqsafe.testbed.emulation.prerequisites import examine

# No engine of the host is ever used: a run gets a private one, or the one that `engine` starts.
os.environ["DOCKER_HOST"] = "unix:///nonexistent"


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects by the mark.
def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.emulation)


@pytest.fixture(scope="session", autouse=True)
def _can_emulate():
    for prerequisite in examine(EmulationOptions()):
        if prerequisite.required and not prerequisite.ok:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"cannot emulate: {prerequisite.detail}")


@pytest.fixture
def start(tmp_path):
    """Start a run of a file or of a scenario's sections, and make sure that it ends."""
    runs, numbers = [], itertools.count()

    def start_run(scenario, *options, **settings):
        folder = tmp_path / f"run-{next(numbers)}"
        if isinstance(scenario, dict):
            scenario = write_scenario(tempfile.mkdtemp(dir=tmp_path), **scenario)
        runs.append(LiveRun(scenario, folder, *options, **settings))
        return runs[-1]

    yield start_run
    for run in runs:
        run.stop()


@pytest.fixture
def emulate(start, request):
    """Run to the end, with nothing in the log and no fault but the host's timing.

    Without an `env`, it uses the running engine, which has the images already.
    """

    def run(scenario, *options, env=None):
        env = request.getfixturevalue("engine")[1] if env is None else env
        result = start(scenario, *options, env=env).finish(status=(0, 1))
        validation = result.summary["validation"]
        assert (result.folder / "testbed.log").read_text() == ""
        assert not any(validation[key] for key in ("unexplained_losses", "faults"))
        assert validation["decisions"]["difference"] is None
        assert validation["ways"] == validation["counters"] == {"faults": 0, "examples": []}
        return result

    return run


@pytest.fixture(scope="session")
def engine():
    """A Docker engine that is already running when a run starts, as on a user's machine."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder, "daemon.json").write_text("{}")
        options = f"--host=unix://{folder}/sock --config-file={folder}/daemon.json --data-root={folder}/data"
        options += f" --exec-root={folder}/exec --pidfile={folder}/pid --containerd-namespace=rqsafe-tests"
        options += " --bridge=none --iptables=false --ip-forward=false --ip-masq=false"
        script = f"mkdir {folder}/data && mount -t tmpfs tests {folder}/data && exec dockerd {options}"
        command = ["unshare", "--net", "--mount", "--propagation=slave", "sh", "-c", script]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment()) as daemon:
            try:
                until(Path(folder, "sock").exists)
                with engine_client(f"{folder}/sock") as client:
                    yield client, {"DOCKER_HOST": f"unix://{folder}/sock"}
            finally:
                daemon.terminate()
