"""What the report and the terminal show of links."""

import json

import pandas as pd
import pytest
from helpers import EXAMPLES, constant, instance
from thin_links import detour, flow, link

from rqsafe.cli.results import print_summary, print_validation
from rqsafe.experiments.design.tables import means
from rqsafe.report import run_data, write_report
from rqsafe.report.link_data import read_links
from rqsafe.report.metrics import side_by_side
from rqsafe.report.pages.explorer import build_explorer
from rqsafe.testbed import RunFolderError, validate_run
from rqsafe.testbed.records import frames

DIRECT = {"route_aware": False}


def timelines(run):
    """The steps of each request's packets, by their role."""
    requests = run_data.read_requests(run)
    shown = run_data.read_packets(run, requests, list(requests["request"])).shown
    details = build_explorer(run, requests, shown).details
    return {(name, each["role"]): each["steps"] for name, detail in details for each in detail["packets"]}


def as_emulated_without_crossings(run):
    path = run.folder / "crossings.csv"
    path.write_text(path.read_text().partition("\n")[0] + "\n")
    run.emulated = True
    return run


def test_the_page_shows_load_waiting_and_where_a_packet_was_lost(visit, simulate):
    """Three packets meet at a link at which one may wait."""
    requests = [flow(name, 1) for name in ("r1", "r2", "r3")]
    page = visit(write_report(simulate(**detour(*requests, queue_limit=1), orchestrator=DIRECT).folder))
    # The run ends at 5.225 ms, and the link has sent for 2 ms. r3 is over as soon as it is lost.
    first = ["a → b", "10", "38.3%", "38.3%", "20.0%", "20.0%", "2.00 ms", "2", "1"]
    assert page.locator("#fullest tbody tr").first.locator("td").all_inner_texts() == first
    assert page.locator(".tile b").all_inner_texts()[-1] == "1"
    titles = {each.partition(":")[0]: each for each in page.locator("#map .direction").all_text_contents()}
    assert len(titles) == 6
    assert "10 Mbit/s, 2 ms; mean load 38.3%" in titles["a → b"]
    assert "4 Mbit/s, 7 ms; mean load 0.0%" in titles["c → b"]
    assert page.locator("#map .drops").count() == page.locator("#map .one-way").count() == 1
    fullest = page.locator("#map .direction").last
    by_load = fullest.get_attribute("fill")
    page.select_option("#link-metric", "reserved")
    assert fullest.get_attribute("fill") != by_load
    page.click("#requests td:text-is('r2')")
    assert "it waited 1.00 ms, was sent for 1.10 ms and travelled 3.00 ms" in page.inner_text("#detail")
    assert page.locator(".timeline rect.queued").first.text_content() == "a → b: waiting at a link 1.00 ms"
    page.click("#requests td:text-is('r3')")
    assert "was lost (link_queue_full) at the link a → b" in page.inner_text("#detail")


def test_a_timeline_follows_the_plans_route_in_its_direction(simulate):
    run = simulate(**detour(flow("r1", 11), flow("back", 1, ingress="c", egress="a", arrival_ms=50)))
    steps = timelines(run)
    assert steps["r1", "slowest"] == [
        ["link", "a → d", 0, 0, 0.5, 3.5],
        ["link", "d → b", 3.5, 3.5, 3.5, 4.5],
        ["visit", "compress-b", 4.5, 4.5, 4.5, 4.625],
        ["link", "b → c", 4.625, 4.625, 4.725, 5.725],
    ]
    assert steps["back", "slowest"][0] == ["link", "c → b", 0, 0, 2.5, 9.5]


def test_without_crossings_a_segment_stands_against_its_unloaded_time(simulate):
    run = simulate(**detour(*(flow(f"r{n}", 1) for n in (1, 2, 3)), queue_limit=1), orchestrator=DIRECT)
    steps = timelines(as_emulated_without_crossings(run))
    assert steps["r2", "slowest"][0] == ["segment", "a ⇢ b", 0, 2, 3, 4]
    assert steps["r3", "first"] == [["loss", "a → b", 0]]


def test_a_loss_is_at_the_branch_and_the_link_that_cost_it(simulate):
    """The copy to the second branch finds the link taken by the first one's, and no place to wait."""
    vnfs = {"split": "forward", "one": "cache", "two": "monitor"}
    request = flow("r1", 1, vnfs=vnfs, edges=[["split", "one"], ["split", "two"]], egress=None)
    links = [link("a", "b", 1), link("b", "c", 1, 10, queue_limit=0)]
    run = simulate(
        topology={"nodes": {node: {"cpu": 9} for node in "abc"}, "links": links},
        vnf_types=dict.fromkeys(vnfs.values(), constant(1)),
        instances=[instance(name) for name in ("forward-a", "cache-c", "monitor-c")],
        requests=[request],
    )
    assert timelines(run)["r1", "first"][-2:] == [["link", "a → b", 1, 1, 1, 2], ["loss", "b → c", 2]]


def test_an_outage_is_marked_and_its_link_keeps_its_figures(simulate, monkeypatch):
    monkeypatch.setattr(frames, "_ROWS", 250)
    events = [{"at_ms": 500, "event": "link_down", "link": ["a", "b"]}]
    run = simulate(**detour(flow("r1", 5, packets=500)), events=events, orchestrator={"detection_ms": 9})
    assert timelines(run)["r1", "first lost"][-1][:2] == ["loss", "a → b"]
    history = read_links(run, 0, 1000)
    rows = history.links.set_index(["source", "target"])
    sent = sum(each.source == "a" and each.target == "b" for each in run.crossings())
    assert rows.loc["a", "b"]["sent"] == pytest.approx(sent, abs=5)
    for hop, share in ((("a", "b"), 0.25), (("a", "d"), 0.125), (("b", "c"), 0.05), (("b", "a"), 0)):
        assert list(rows.loc[hop][["load", "reserved"]]) == pytest.approx([share, share], abs=0.015)
    assert [history.load[0, 0], history.load[0, -1]] == pytest.approx([0.5, 0], abs=0.03)


def test_the_load_leaves_out_the_time_before_the_first_request_and_after_the_last_packet(simulate):
    run = simulate(**detour(flow("r1", 5, packets=500, arrival_ms=9000, lifetime_ms=50_000)))
    assert read_links(run, 9000, 10_000).fullest["load"].iloc[0] == pytest.approx(0.5, abs=0.02)


def test_a_drop_long_after_the_last_packet_left_is_counted(simulate):
    sections = detour(flow("r1", 1))
    sections["topology"]["links"] = [
        link("a", "d", 300),
        link("d", "b", 1, 10, queue_limit=0),
        link("b", "c", 1),
    ]
    sections["requests"][0] |= {"vnfs": {"x": "compress", "y": "compress"}, "edges": []}
    assert read_links(simulate(**sections), 0, 0).links["dropped"].sum() == 1


def test_telemetry_of_another_network_is_named(simulate):
    run = simulate(EXAMPLES / "link-queue.yaml")
    path = run.folder / "link_telemetry.csv"
    path.write_text(path.read_text().replace(",c,b,", ",c,x,"))
    with pytest.raises(RunFolderError, match=r"link_telemetry\.csv.*from 'c' to 'x'"):
        read_links(run, 0, 7)


def test_summaries_and_tables_have_link_figures_only_with_bandwidth(simulate, capsys):
    for name, has_links in (("link-queue", True), ("cold-start", False)):
        folder = simulate(EXAMPLES / f"{name}.yaml").folder
        summary = json.loads((folder / "summary.json").read_text())
        print_summary(summary)
        assert ("is fullest; peak 20.0%" in capsys.readouterr().out) == has_links
        header = side_by_side("", means(pd.DataFrame([summary]), ["policy"])).header
        assert ("Packets lost at links" in header) == has_links
        print_validation(validate_run(folder))
        assert ("a -> b  0.50 ms       0.50 ms" in capsys.readouterr().out) == has_links
