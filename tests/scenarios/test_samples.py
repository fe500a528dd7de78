"""Service times and payloads that a user brings."""

import json
from collections import Counter

import pytest
from helpers import chain, delays_ms, instance, line

from rqsafe.scenarios import ScenarioError, load_scenario
from rqsafe.testbed import run_scenario, validate_run

TIMES_MS = (1.5, 0.25, 4.0)


def sections(samples, **more):
    return {
        "topology": line("a"),
        "vnf_types": {"own": {"samples": samples, **more}},
        "instances": [instance("own-a")],
        "requests": [chain("r1", "own", packets=600, rate_pps=10, spacing="constant")],
    }


@pytest.fixture
def read(scenario, tmp_path):
    def load(text, **keys):
        (tmp_path / "times.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return scenario(**sections({"file": "times.csv", **keys}))

    return load


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("service_ms\n1.5\n0.25\n4\n", {}),
        ("# from perf\n1.5 ms\n\n250 us\n4e-3 s", {}),
        ("Whatever (µs)\r\n1500\r\n250\r\n4000\r\n".encode("utf-16"), {}),
        ("Zeit in ms\n1,5\n0,25\n4\n", {}),
        ("[1500000, 250000, 4e6]", {"unit": "ns"}),
        ("time,bytes,latency_us\n9,64,1500\n10,64,250\n11,64,4000\n", {}),
        ("Run 3\nseq;Duration (s)\n0;0,0015\n1;0,00025\n2;0,004\n", {}),
        ("other_ms\town_ms\n9\t1.5\n9\t0.25\n9\t4\n", {}),
        ("a,b\n9,1500\n9,250\n9,4000\n", {"column": "b", "unit": "us"}),
        (",latency_us\n0,1500\n1,250\n2,4000\n", {}),
        ("# latency_us\n1.5e+03\n2.5e+02\n4.0e+03\n", {}),
        ("type,seq,service_ms\nown,0,1.5\nother,0,9\nOwn,1,0.25\nown,2,4\n", {}),
    ],
)
def test_each_form_gives_the_same_times(read, text, keys):
    loaded = read(text, **keys)
    kind = loaded.vnf_types["own"]
    assert (kind.samples_ms, kind.distribution) == (TIMES_MS, "empirical")
    assert (kind.service_ms, kind.service_cv) == pytest.approx((23 / 12, 0.81345), rel=1e-4)
    assert not any("unit" in note for note in loaded.notes)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("1.5\n0.25\n4\n", "names no unit, so its times are read as ms"),
        ("seq\n1.5\n0.25\n4\n", "its only column, 'seq', is taken for the service times"),
        ("seq,service_ms\n0,1.5\n1,\n2,0.25\n3,4\n", "1 rows have no service time"),
        ("delay_ms,service_ms\n9,1.5\n9,0.25\n9,4\n", "read from 'service_ms', and not from delay_ms"),
    ],
)
def test_what_is_assumed_is_said(read, text, note):
    loaded = read(text)
    assert loaded.vnf_types["own"].samples_ms == TIMES_MS
    assert note in " ".join(loaded.notes)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("", {}, "has no service times"),
        ("service_ms\n", {}, "has 0 samples"),
        ("1\n-2\n", {}, r"times.csv:2: '-2' is no time"),
        ("ms\n1\nNaN\n", {}, r"times.csv:3: 'NaN' is no time"),
        ("ms\nNaN\n1\n", {}, r"times.csv:2: 'NaN' is no time"),
        ("latency_us\nabout 1500\n250\n", {}, r"times.csv:2: 'about 1500' is no time"),
        ("latency_us\n250\n#DIV/0!\n", {}, r"times.csv:3: '#DIV/0!' is no time"),
        ("[Infinity, 1]", {}, "'Infinity' is no time"),
        ("0\n0\n", {}, "every sample is 0"),
        ("0,12\n1,15\n", {}, "with a decimal point"),
        ("seq latency_us\n0 150\n1 250\n", {}, "'0 150' is not one time"),
        ("sample,time_us\n1,1500\n", {}, "name it with samples.column"),
        ("a,b\n1,2\n", {}, "name it with samples.column"),
        ("a,b\n1,2\n", {"column": "c"}, "has no column 'c'"),
        ("1\n", {"unit": "km"}, "unknown unit 'km'"),
        ("type,service_ms\nx,1\ny,2\n", {}, "has x, y, but not 'own'"),
    ],
)
def test_a_fault_is_named(read, text, keys, message):
    with pytest.raises(ScenarioError, match=message):
        read(text, **keys)


def test_an_empirical_distribution_needs_samples(scenario):
    with pytest.raises(ScenarioError, match="rqsafe measure --samples"):
        scenario(**sections(None, service_ms=1, distribution="empirical"))


def test_another_distribution_is_fitted_to_the_samples(scenario):
    kind = scenario(**sections([1, 3], distribution="lognormal")).vnf_types["own"]
    assert (kind.distribution, kind.service_ms, kind.service_cv, kind.samples_ms) == ("lognormal", 2, 0.5, ())


def test_packets_take_the_samples_and_the_run_keeps_them(read, tmp_path):
    run = run_scenario(read("1.5\n0.25\n4\n"), tmp_path / "run")
    counts = Counter(delays_ms(run))
    assert counts == pytest.approx(dict.fromkeys(TIMES_MS, 200), abs=35)
    # Validation draws in plain Python, as the containers do.
    assert validate_run(run.folder)["step_error_ms_p95"]["length"] < 1e-5
    (tmp_path / "times.csv").unlink()
    again = run_scenario(load_scenario(run.folder / "scenario.yaml"), tmp_path / "again")
    assert (delays_ms(again), again.summary["assumptions"]) == (delays_ms(run), [])


@pytest.mark.parametrize(("paired", "sums_ms"), [(True, {11, 22}), (False, {11, 12, 21, 22})])
def test_paired_types_take_one_row_for_a_packet(simulate, paired, sums_ms):
    run = simulate(
        topology=line("a"),
        vnf_types={
            "one": {"samples": {"values": [1, 2], "paired": paired}},
            "two": {"samples": {"values": [10, 20], "paired": paired}},
        },
        instances=[instance("one-a"), instance("two-a")],
        requests=[chain("r1", "one", "two", packets=60, rate_pps=10, spacing="constant")],
    )
    assert set(delays_ms(run)) == sums_ms
    assert validate_run(run.folder)["step_error_ms_p95"]["length"] < 1e-5


def test_changed_samples_make_another_run_of_a_study(read):
    assert read("1\n3\n").fingerprint() != read("3\n1\n").fingerprint()


def test_payloads_come_from_a_folder_and_stay_with_the_run(scenario, tmp_path):
    (folder := tmp_path / "payloads").mkdir()
    bodies = [json.dumps({"a": 1}).encode(), bytes(range(256))]
    for name, body in zip(("1.json", "2.bin", ".DS_Store"), [*bodies, b"x"], strict=True):
        (folder / name).write_bytes(body)
    run = run_scenario(scenario(**sections([1]), emulation={"payloads": "payloads"}), tmp_path / "run")
    assert {run.scenario.payloads.message(1, "r1", seq).body for seq in range(30)} == set(bodies)
    (folder / "3.pcap").write_bytes(bytes(1401))
    with pytest.raises(ScenarioError, match=r"3.pcap has 1,401 bytes"):
        scenario(**sections([1]), emulation={"payloads": "payloads"})


def test_random_payloads_cover_their_range(scenario):
    payloads = scenario(**sections([1]), emulation={"payload_bytes": [5, 8]}).payloads
    assert {len(payloads.message(1, "r1", seq).body) for seq in range(60)} == {5, 6, 7, 8}
    with pytest.raises(ScenarioError, match="a packet holds 1,400 bytes"):
        scenario(**sections([1]), emulation={"payload_bytes": 1401})
