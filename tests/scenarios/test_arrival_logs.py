"""A log's rows arrive exactly when it says, however it is written, and however long it is."""

import bz2
import gzip
import random
import re
import subprocess
import sys
from dataclasses import replace
from functools import partial

import pytest
import yaml
from arrival_checks import assert_repeats_without_its_files, has_note, load_workload, times_ms
from helpers import COMMAND, instance, line, write_scenario

from rqsafe.experiments import run_study
from rqsafe.scenarios import ScenarioError, demand_files, load_scenario
from rqsafe.testbed import run_scenario

LOG = "time_ms\n500\n2000\n2000\n62500\n"
EXPECTED_MS = [0, 1500, 1500, 62_000]


@pytest.fixture
def load(tmp_path):
    return partial(load_workload, tmp_path)


def rows(header, form, *values):
    return "".join([header and f"{header}\n", *(form.replace("@", str(each)) + "\n" for each in values)])


CLOCKS = "10:00:00.5000000", "10:00:02.0000000", "10:00:02.0000000", "10:01:02.5000000"
FORMS = {
    "dates": rows("TIMESTAMP,Tokens", "2023-11-16 @,7", *CLOCKS),
    "unsorted": rows("id,arrival (s)", "x,@", 62.5, 2, 0.5, 2),
    "zones": rows("time", "2024-03-31T@", "00:59:00Z", "01:59:01.5+01:00", "00:59:01.5Z", "03:00:02+02:00"),
    "day and time": rows("Date;Time", "16.11.2023;@", *CLOCKS),
    "an unknown name": rows("user,seen", "7,2023-11-16T@Z", *CLOCKS),
    "a telling name": rows("run_time,job_submit_s", "7,@", 1, 2.5, 2.5, 63),
    "epoch seconds": rows("ts", "17000000@", "00.25", "01.75", "01.75", "62.25"),
    "epoch ns": rows("timestamp", "17000000@00000001", "000", "015", "015", "620"),
    "no header": rows("", "@", 500, 2000, 2000, 62500),
    "no header, dates": rows("", "2023-11-16 @", *CLOCKS),
    "spaces": rows("# job when", "9 17000000@ 4", "00.0", "01.5", "01.5", "62.0"),
    "decimal commas": rows("A title\n\ntime_s;size", "@;3", "0,5", "2", "2,0", "62,5"),
    "gaps": rows("interarrival_s", "@", 7, 1.5, 0, 60.5),
    "json lines": rows("", '{"timestamp": @, "ids": [1]}', 500, 2000, 2000, 62500),
    "web log": rows("", 'host - - [01/Jul/1995:@ -0400] "GET /a,b" 200 1', *CLOCKS),
    "python's log": rows("", "2023-11-16 10:@ INFO a, b", "00:00,500", "00:02,000", "00:02,000", "01:02,500"),
    "a total": rows("id,time_s", "x,@", 0.5, 2, 2, 62.5) + "Total,67\n",
    "gzip": gzip.compress(LOG.encode(), mtime=0),
    "bzip2": bz2.compress(LOG.encode()),
    "utf-16": LOG.replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_log_arrives_exactly(load, form):
    assert times_ms(load({"log": FORMS[form]}, arrivals="log")).tolist() == EXPECTED_MS


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"load": 4}, [0, 375, 375, 15_500]),
        ({"requests": 2}, [0, 1500]),
        ({"requests": 99}, EXPECTED_MS),
        ({"duration_ms": 62_000}, [0, 1500, 1500]),
        ({"overrides": ["workload.arrivals.unit=us"]}, [0, 1.5, 1.5, 62]),
    ],
)
def test_the_workload_scales_and_cuts_a_log(load, keys, expected):
    scenario = load({"log": LOG}, arrivals="log", **keys)
    assert (times_ms(scenario).tolist(), scenario.request_count) == (expected, len(expected))


@pytest.mark.parametrize("column", ["b", 2])
def test_the_long_form_names_the_column_and_its_unit(load, column):
    arrivals = {"file": "log", "column": column, "unit": "min"}
    assert times_ms(load({"log": "time,b\n0,3\n1,3.5\n"}, arrivals=arrivals)).tolist() == [0, 30_000]


def test_what_is_assumed_is_noted(load):
    scenario = load({"log": "time,size\n9,1\n,2\n3,3\n"}, arrivals="log", duration_ms=5)
    assert has_note(scenario, "the arrivals stop at 5 ms")
    for note in ("is taken as ms", "1 rows have nothing", "are sorted", "not used: size", "2 arrivals over"):
        assert has_note(scenario, note), note


def test_a_log_changes_only_the_times(load):
    logged, drawn = load({"log": LOG}, arrivals="log").requests(), load(requests=4).requests()
    assert [replace(each, arrival_ms=0) for each in logged] == [replace(each, arrival_ms=0) for each in drawn]


def test_a_log_in_several_files_is_merged_and_saved(load, tmp_path, monkeypatch):
    monkeypatch.setattr(demand_files, "_PART_ROWS", 3)
    files = {"1.csv": "time_us\n1\n1235\n", "2.csv": "at_s\n0.000000001\n7\n"}
    scenario = load(files, arrivals={"file": list(files)}, load=0.5)
    assert times_ms(scenario).tolist() == [0, 0.001998, 2.469998, 13999.999998]
    assert {"arrivals-1.csv", "arrivals-2.csv"} < set(scenario.files())
    assert_repeats_without_its_files(scenario, tmp_path)


def test_the_fingerprint_follows_the_times_and_not_the_file(load):
    first = load({"a": LOG}, arrivals="a").fingerprint()
    assert load({"b": FORMS["dates"]}, arrivals="b").fingerprint() == first
    assert load({"a": LOG.replace("625", "626")}, arrivals="a").fingerprint() != first


def test_an_option_replaces_the_files_other_source(load):
    scenario = load({"log": LOG}, rates="daily", overrides=["workload.arrivals=log"])
    assert times_ms(scenario).tolist() == EXPECTED_MS
    with pytest.raises(ScenarioError, match="either 'arrivals' or 'rates'"):
        load(rates="daily", arrivals="log")


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("", "is empty"),
        ("[1, 2, 3]", "this is one JSON list"),
        ("time_ms\n", "has no row with a time"),
        ("a,b\n1,2\n", "name one with workload.arrivals.column"),
        ("time_ms\n1\nsoon\n", "log:3: time_ms: 'soon' is no number"),
        ("1\nsoon\n", "log:2: "),
        ("time\n1700000000\n0\n", "log:3: time: 0 is no epoch time"),
        ("time\n01/02/2024 10:00\n02/02/2024 10:00\n", "log:3: in '02/02/2024 10:00', the day, the month"),
        ("time\n2024-03-01T10:00Z\n2024-03-01T10:01\n", "only one has a time zone"),
        ("time_d\n0\n99999\n", "more than 30 years"),
        (gzip.compress(LOG.encode(), mtime=0)[:-9], "cannot be unpacked"),
    ],
)
def test_a_log_that_cannot_be_read_is_refused(load, log, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        load({"log": log}, arrivals="log")


def test_a_runs_folder_repeats_it(load, tmp_path):
    first = run_scenario(load({"log": LOG}, arrivals="log"), tmp_path / "first").folder
    (tmp_path / "in" / "log").unlink()
    again = run_scenario(load_scenario(first / "scenario.yaml"), tmp_path / "again")
    assert [row.arrival_ms for row in again.requests()] == EXPECTED_MS
    assert (again.folder / "workload.csv").read_text() == (first / "workload.csv").read_text()


def test_a_study_varies_the_log_and_notices_a_change(load, tmp_path):
    load({"a.csv": LOG, "b.csv": "time_ms\n1\n2\n"})
    study = {"scenarios": "scenario-in.yaml", "seeds": 1, "grid": {"workload.arrivals": ["a.csv", "b.csv"]}}
    (tmp_path / "in" / "study.yaml").write_text(yaml.safe_dump(study))

    def arrivals():
        return (
            run_study(tmp_path / "in" / "study.yaml", tmp_path / "out", jobs=1)
            .tables["runs"]["arrivals"]
            .tolist()
        )

    assert arrivals() == [4, 2]
    (tmp_path / "in" / "b.csv").write_text("time_ms\n1\n2\n3\n")
    assert arrivals() == [4, 3]


def peak_mb(*arguments):
    """A process's own figure would include the memory of the one that started it."""
    script = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True)"
    script += "; print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    command = [sys.executable, "-c", script, *COMMAND, *map(str, arguments)]
    return int(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1]) / 1024


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("key", "header", "form"), [("arrivals", "time_ms", "@"), ("rates", "time_ms,rate", "@,1")]
)
def test_a_million_unsorted_rows_take_no_more_memory_than_a_tenth(tmp_path, key, header, form):
    sections = {
        "topology": line("a", "b"),
        "instances": [instance("filter-a")],
        "workload": {key: "trace.csv"},
    }
    scenario, peaks_mb = write_scenario(tmp_path, **sections), []
    # The first run may compile.
    for count in (10, 100_000, 1_000_000):
        (tmp_path / "trace.csv").write_text(rows(header, form, *random.Random(1).sample(range(count), count)))
        peaks_mb.append(peak_mb("run", scenario, "--policy", "first-fit", "--out", tmp_path / str(count)))
    assert peaks_mb[2] < peaks_mb[1] + 6  # One float for each further row would take 7 MB.
