"""The commands, as a user runs them."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from helpers import COMMAND, EXAMPLES, ROOT, rqsafe, rqsafe_json

from rqsafe.testbed import PrerequisiteError, Run, run_scenario
from rqsafe.testbed.emulation.host import commands

SWAP = EXAMPLES / "order-swap.yaml"


def test_run_prints_a_table_and_a_new_folder(tmp_path):
    outputs = [rqsafe("run", SWAP, cwd=tmp_path).stdout for _ in range(2)]
    folders = {output.rpartition("Records: ")[2].strip() for output in outputs}
    assert len(folders) == 2
    assert all(Run(tmp_path / folder).complete for folder in folders)
    assert all(word in outputs[0] for word in ("Accepted", "Delivered", "Predicted delay", "Measured delay"))


def test_json_is_the_summary(tmp_path):
    printed = rqsafe_json("run", SWAP, "--seed", 5, "--out", tmp_path)
    assert printed == json.loads((tmp_path / "summary.json").read_text())
    assert (printed["format"], printed["mode"], printed["seed"], printed["delivered_ratio"]) == (
        1,
        "sim",
        5,
        1,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere.yaml"], "no such file"),
        (["run", SWAP, "--policy", "rq-sav"], "did you mean 'rq-safe'"),
        (["run", SWAP, "--seed", "-1"], "--seed"),
        (["run", SWAP, "--mode", "emulate", "--time-scale", "0"], "time scale"),
        (["run", SWAP, "--mode", "emulate", "--set", "requests.0.packets=0"], "packets"),
        (["run", SWAP, "--pcap"], "--mode emulate"),
        (["validate", "."], "no summary.json"),
        (["explain", "nowhere", "r1"], "nowhere: no such folder"),
        (["topology", "atlantis9"], "unknown topology"),
    ],
)
def test_bad_input_gives_one_line_and_creates_nothing(tmp_path, arguments, message):
    result = rqsafe(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_used_folder_is_never_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    result = rqsafe("run", SWAP, "--out", tmp_path)
    assert (result.returncode, os.listdir(tmp_path)) == (2, ["notes.txt"])


@pytest.mark.parametrize(
    ("user", "message"), [(1000, "needs root; use sudo"), (0, "apt-get install openvswitch")]
)
def test_a_missing_prerequisite_creates_nothing(tmp_path, monkeypatch, simulate, user, message):
    scenario = simulate(SWAP).scenario
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monkeypatch.setattr(commands, "search_path", lambda: str(tmp_path))
    with pytest.raises(PrerequisiteError, match=message):
        run_scenario(scenario, tmp_path / "out", mode="emulate")
    assert not (tmp_path / "out").exists()


def test_explain_tells_the_order_the_instances_and_the_result(simulate):
    text = rqsafe("explain", simulate(SWAP).folder, "r1").stdout
    assert "Order: filter (v1) -> forward (v3) -> cache (v2) -> encrypt (v4)" in text
    assert all(part in text for part in ("29.00 ms", "* forward-b", "accepted and delivered"))
    folder = simulate(EXAMPLES / "cold-start.yaml").folder
    assert "rejected (cpu)" in rqsafe("explain", folder, "r2").stdout
    assert rqsafe_json("explain", folder, "r1")["result"]["mean_delay_ms"] == 22
    assert rqsafe("explain", folder, "r3").returncode == 2


def test_topology():
    facts = rqsafe_json("topology", "germany50")
    assert (facts["nodes"], facts["links"], facts["components"]) == (50, 88, 1)


def test_the_script_simulates_from_any_folder(tmp_path):
    (tmp_path / "controller.py").write_text("raise SystemExit('the user has one too')")
    options = ["--mode", "sim", "--set", "workload.requests=3", "--json"]
    script = [sys.executable, ROOT / "scenarios" / "germany50.py", *options]
    assert json.loads(subprocess.check_output(script, cwd=tmp_path))["arrivals"] == 3


def test_the_script_names_the_set_up_command(tmp_path):
    (tmp_path / "scenarios").mkdir()
    script = shutil.copy(ROOT / "scenarios" / "germany50.py", tmp_path / "scenarios")
    result = subprocess.run([sys.executable, "-S", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr.endswith("make setup-emulation\n")) == (2, True)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stopped_run_keeps_its_rows(tmp_path, number, status):
    command = [*COMMAND, "run", "germany50", "--set", "workload.requests=5000", "--out", tmp_path]
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        tables = [tmp_path / f"{name}.csv" for name in ("requests", "packets", "visits")]
        while process.poll() is None and not all(t.exists() and t.stat().st_size > 5000 for t in tables):
            time.sleep(0.05)
        process.send_signal(number)
    run = Run(tmp_path)
    assert (process.returncode, run.complete, len(list(run.requests())) >= 5) == (status, False, True)
    validation = rqsafe_json("validate", tmp_path, status=1)
    assert validation["causes"][0] == "the run is incomplete"
    assert validation["packet_error_p50"] < 1e-6


def test_an_installation_that_is_older_than_its_checkout_says_what_to_do():
    script = "import sys; sys.modules['rqsafe.common'] = None; import rqsafe.cli"
    result = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True)
    assert (result.returncode, "make setup" in result.stderr, "Traceback" in result.stderr) == (
        2,
        True,
        False,
    )
