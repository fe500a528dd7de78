"""A run's records stay within bounds, and a full disk loses no row that was written."""

import os
import resource
import subprocess
import time
import zlib

import numpy as np
import pytest
from helpers import COMMAND, chain, instance, line, rqsafe, rqsafe_json, write_scenario
from serving import Server

from rqsafe.testbed import Run, validate_run
from rqsafe.testbed.records import disk, lulls

LONG = ["germany50", "--set=workload.requests=100000"]


def busy(*requests, **instance_keys):
    return {
        "topology": line("a"),
        "instances": [instance("filter-a", **{"background_pps": 500} | instance_keys)],
        "requests": list(requests),
    }


@pytest.mark.parametrize("gap_ms", [300_000, 12_000])
def test_lulls_are_left_off_the_record_and_change_no_result(simulate, monkeypatch, gap_ms):
    monkeypatch.setattr(lulls, "RECORDED_JOBS", 10_000)
    times_ms = range(0, 300_001, gap_ms)
    sections = busy(*(chain(f"r{ms}", "filter", arrival_ms=ms, packets=5) for ms in times_ms))
    whole, short = simulate(**sections, record_lulls=True), simulate(**sections)
    assert list(short.packets()) == list(whole.packets())
    busy_ms = np.array([[packet.sent_ms, packet.sent_ms + packet.delay_ms] for packet in whole.packets()])

    def is_kept(visit):
        return visit.request or visit.seq < 10_000 or np.abs(busy_ms - visit.finish_ms).min() <= 2000

    visits = list(whole.visits())
    assert list(short.visits()) == (kept := list(filter(is_kept, visits)))
    assert len(visits) - len(kept) == short.summary["jobs_unrecorded"] > 0.6 * len(visits)
    assert whole.summary["jobs_unrecorded"] == 0
    validation = validate_run(short.folder)
    assert (validation["verdict"], validation["packet_error_p95"]) == ("pass", 0)


def test_the_dropped_jobs_of_a_lull_are_counted_and_left_off_too(simulate, monkeypatch):
    monkeypatch.setattr(lulls, "RECORDED_JOBS", 1000)
    run = simulate(**busy(chain("r", "filter", arrival_ms=100_000), background_pps=2000, queue_limit=5))
    assert run.summary["jobs_dropped"] > 100_000 > 5 * len(list(run.events()))


def test_an_idle_server_stops_growing(tmp_path):
    def size():
        return sum(path.stat().st_size for path in server.folder.glob("*.csv"))

    def wait_until(model_ms):
        while server.call("GET", "/state")["now_ms"] < model_ms:
            time.sleep(0.1)

    sections = busy(background_pps=50_000, workers=200)
    with Server(write_scenario(tmp_path, **sections), tmp_path / "run", "--time-scale=0.01") as server:
        wait_until(30_000)
        before = size()
        wait_until(90_000)  # Three million jobs more, which would take 150 MB.
        assert size() - before < 20_000
        assert before < 70e6
        server.submit(id="r", chain="filter", budget_ms=99)
        assert server.until("r", lambda answer: answer["state"] == "ended")["delivered"]
        assert server.stop().summary["jobs_unrecorded"] > 3e6
        assert "record_lulls=true" in server.output


def with_small_files(size):
    """Under this limit, Python would cut its own bytecode files short and fail on them ever after."""
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    }


def assert_ended_and_opens(result, folder, cause, *, has_room_to_close=True):
    assert (result.returncode, "Traceback" in result.stderr) == (1, False), result.stderr
    assert cause in result.stderr
    assert f"its rows so far are in {folder}" in result.stderr
    run = Run(folder)
    assert not run.complete
    traces, visits, *smaller = (list(rows()) for rows in (run.traces, run.visits, run.packets, run.telemetry))
    assert min(len(traces), len(visits)) > 10
    # A small table's first rows may still have been waiting when the last block went.
    assert min(map(len, smaller)) > 2 or not has_room_to_close
    assert all(path.read_bytes().endswith(b"\n") for path in folder.glob("*.csv"))
    assert not list(folder.glob(".*"))
    assert rqsafe("explain", folder, "r1").returncode == 0


def test_a_write_that_fails_ends_the_run_with_whole_rows(tmp_path):
    result = rqsafe("run", *LONG, "--out", tmp_path / "run", **with_small_files(2_000_000))
    assert_ended_and_opens(result, tmp_path / "run", "the disk is full")
    assert rqsafe("report", tmp_path / "run").returncode == 0
    assert validate_run(tmp_path / "run")["causes"][0] == "the run is incomplete"


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a small disk")
@pytest.mark.parametrize(("size", "cause"), [("3m", "the disk is"), ("60m", "the disk is almost full")])
def test_a_small_disk(tmp_path, size, cause):
    (tmp_path / "disk").mkdir()
    script = f'mount -t tmpfs -o size={size} disk disk && "$@"; status=$?; cp -r disk/run .; exit $status'
    command = ["unshare", "--mount", "sh", "-c", script, "sh", *COMMAND, "run", *LONG, "--out", "disk/run"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    result.stderr = result.stderr.replace("disk/run", str(tmp_path / "run"))
    assert_ended_and_opens(result, tmp_path / "run", cause, has_room_to_close="almost" in cause)


def test_a_study_on_a_full_disk_says_how_to_resume_and_does(tmp_path):
    (tmp_path / "s.yaml").write_text("{scenarios: w1, seeds: 1-8, set: {workload.requests: 3}}")
    command = "study", tmp_path / "s.yaml", "--jobs=1", "--out", tmp_path / "study"
    assert f"resume it with --out {tmp_path / 'study'}" in rqsafe(*command, **with_small_files(10_000)).stderr
    assert 0 < rqsafe_json(*command)["resumed"] < 8


def test_large_records_are_announced(simulate, monkeypatch, caplog):
    monkeypatch.setattr(disk, "_FIRST_NOTE", 100)
    simulate(**busy(chain("r", "filter")))
    assert "have grown to" in caplog.text


def test_the_records_do_not_depend_on_how_often_they_are_flushed(simulate, monkeypatch):
    settings = ["seed=77", "topology.name=nobel-eu", "workload.spacing=bursty", "workload.requests=60"]
    settings += ["orchestrator.policy=latency-aware"]
    records = []
    for tick_s in (0, 1e9):
        monkeypatch.setattr("rqsafe.testbed.loop._TICK_S", tick_s)
        folder = simulate("flows", *settings).folder
        records.append([zlib.crc32((folder / name).read_bytes()) for name in ("telemetry.csv", "visits.csv")])
    assert records[0] == records[1]
