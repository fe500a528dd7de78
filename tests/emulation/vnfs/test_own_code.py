"""Users' functions, images and policies with real packets, and VNFs that really use CPU."""

import os
import shutil
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, chain, constant, delays_ms, instance, line, rqsafe, write_scenario

from rqsafe.scenarios import load_scenario
from rqsafe.testbed.emulation.docker.image import ensure_image

EXAMPLE = ROOT / "examples" / "own_vnf"
DROPS_ODD_PROBES = "def process(payload):\n    return None if b'password' in payload else payload.upper()\n"


def one_vnf(kind, **request):
    request = {"packets": 4, "rate_pps": 100, "spacing": "constant"} | request
    sections = {"topology": line("a"), "vnf_types": {"own": kind}, "instances": [instance("own-a")]}
    return sections | {"requests": [chain("r1", "own", **request)]}


def test_the_example_with_a_policy_of_your_own(emulate):
    run = emulate(EXAMPLE / "scenario.yaml", f"--policy={ROOT}/examples/shortest_queue.py:ShortestQueue")
    assert (run.summary["packets_sent"], run.summary["packets_lost"]) == (20, 0)
    assert max(row.busy_share for row in run.telemetry() if row.instance == "mask-1") > 0
    assert run.scenario.own_vnfs["mask"].code.source == (EXAMPLE / "function.py").read_text()


def test_an_image_from_a_folder_runs_this_releases_server_whichever_it_holds(emulate, tmp_path):
    (tmp_path / "Dockerfile").write_text((EXAMPLE / "Dockerfile").read_text() + "COPY server.py /vnfs/\n")
    (tmp_path / "server.py").write_text("raise SystemExit('a server that speaks other control messages')\n")
    (tmp_path / "function.py").write_text("import decimal, sqlite3\n" + DROPS_ODD_PROBES)
    run = emulate(one_vnf(constant(2, image=str(tmp_path))), "--time-scale=10")
    assert [packet.loss for packet in sorted(run.packets())] == ["", "filtered"] * 2


def test_the_vnf_dockerfile_builds_on_a_base_of_your_choice(engine):
    client, _ = engine
    options = {"buildargs": {"BASE": ensure_image(client, whole=True)}, "network_mode": "none"}
    steps = client.build(str(ROOT / "vnfs"), tag="by-hand", decode=True, forcerm=True, **options)
    assert [step["error"] for step in steps if "error" in step] == []
    assert "vnfs.server" in client.inspect_image("by-hand")["Config"]["Entrypoint"][-1]


def test_an_image_by_name_is_measured_for_the_simulator(engine, tmp_path):
    client, env = engine
    env = os.environ | env
    assert "FROM rqsafe-vnf" in rqsafe("image", env=env).stdout
    (tmp_path / "function.py").write_text(
        "import time\ndef process(payload):\n    end = time.process_time() + 0.0005\n"
        "    while time.process_time() < end: pass\n    time.sleep(0.0005)\n    return payload\n"
    )
    shutil.copy(EXAMPLE / "Dockerfile", tmp_path)
    path = write_scenario(tmp_path, **one_vnf({"image": "mine"}))
    assert "has no image 'mine'" in rqsafe("measure", path, "own", env=env).stderr
    assert not any("error" in step for step in client.build(str(tmp_path), tag="mine", decode=True))
    result = rqsafe("measure", path, "own", env=env)
    entry = yaml.safe_load(result.stdout)["vnf_types"]["own"]
    assert 1 <= entry["service_ms"] < 3, result.stderr
    assert entry["cpu"] * entry["service_ms"] == pytest.approx(0.6, abs=0.2)
    assert load_scenario(write_scenario(tmp_path, **one_vnf(entry))).vnf_types["own"].cpu == entry["cpu"]


@pytest.mark.parametrize(
    ("source", "status", "cause"),
    [("import nothing\nprocess = 1", 2, "No module named 'nothing'"), ("def process(p): 1 / 0", 1, "own-a")],
)
def test_a_faulty_function_is_named_with_its_traceback(start, tmp_path, source, status, cause):
    (tmp_path / "mine.py").write_text(source)
    live = start(one_vnf(constant(2, function=f"{tmp_path}/mine.py:process")), "--runtime=process")
    assert (live.process.wait(60), cause in live.output) == (status, True), live.output
    assert 'mine.py", line 1' in live.output + (live.folder / "events.csv").read_text().replace('""', '"')


def test_real_cpu_is_burnt_under_a_quota(start):
    sections = one_vnf(constant(4, cpu=1), packets=12, rate_pps=500)
    sections["instances"].append(instance("filter-a"))
    live = start(sections, "--cpu=real")
    live.until_packets(4)
    groups = dict(
        each.split(":", 2)[1:] for each in Path(f"/proc/{live.vnf_pid(0)}/cgroup").read_text().splitlines()
    )
    name = next((name for name in groups if "cpu" in name.split(",")), "")
    counts = Path("/sys/fs/cgroup", name, groups[name].lstrip("/"), "cpu.stat").read_text().split()
    assert int(counts[counts.index("nr_throttled") + 1]) > 10
    run = live.finish(status=(0, 1))
    busy_s, cores = 12 * 4 * run.summary["time_scale"] / 1000, run.summary["cpu_quota_cores"]["own-a"]
    assert 0.8 * cores * busy_s < run.summary["vnf_cpu_s"]["own-a"] < cores * busy_s + 0.3
    assert delays_ms(run) == pytest.approx([4 + 2 * seq for seq in range(12)], rel=0.15, abs=2)
