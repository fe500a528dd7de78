"""`rqsafe run` and `rqsafe serve`."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options
from .output import INTERRUPTED_STATUS, JsonFlag, print_json, print_notes
from .results import print_summary

if TYPE_CHECKING:
    from rqsafe.testbed import Run
    from rqsafe.testbed.runner import Progress


def run(
    scenario: options.ScenarioArgument,
    mode: options.Mode = "sim",
    policy: options.PolicyName = None,
    seed: options.Seed = None,
    topology: options.TopologyName = None,
    requests: Annotated[Path | None, typer.Option(help="A CSV or JSON Lines file of requests.")] = None,
    overrides: options.Overrides = None,
    out: options.Out = None,
    report: Annotated[bool, typer.Option("--report/--no-report", help="Also write report.html.")] = False,
    runtime: options.Runtime = "docker",
    time_scale: options.TimeScale = None,
    datapath: options.Datapath = "auto",
    pcap: options.Pcap = False,
    cpu: options.Cpu = "modelled",
    as_json: JsonFlag = False,
) -> None:
    """Run a scenario, and write its records into a new folder."""
    from rqsafe.scenarios import load_scenario
    from rqsafe.testbed import run_scenario

    emulation = options.emulation_options(
        mode, runtime=runtime, time_scale=time_scale, datapath=datapath, pcap=pcap, cpu=cpu
    )
    loaded = load_scenario(
        scenario, seed=seed, policy=policy, topology=topology, requests=requests, overrides=overrides or ()
    )
    print_notes(loaded.notes)
    with _progress(quiet="running" if mode == "sim" else "") as show:
        result = run_scenario(loaded, out, mode=mode, emulation=emulation, on_progress=show)
    _print_result(result, as_json)
    if report:
        from rqsafe.report import write_report

        print(f"Report:  {write_report(result.folder)}", file=sys.stderr if as_json else sys.stdout)
    if result.summary.get("validation", {}).get("verdict") == "fail":
        raise typer.Exit(1)


def serve(
    scenario: options.ScenarioArgument,
    mode: options.Mode = "sim",
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 takes a free one.")] = 8750,
    out: options.Out = None,
    play: Annotated[bool, typer.Option("--play", help="Also submit the scenario's own requests.")] = False,
    policy: options.PolicyName = None,
    seed: options.Seed = None,
    topology: options.TopologyName = None,
    overrides: options.Overrides = None,
    time_scale: Annotated[
        float | None, typer.Option(help="Wall ms for one model ms; else 1 in simulation, and calibrated.")
    ] = None,
    runtime: options.Runtime = "docker",
    datapath: options.Datapath = "auto",
    pcap: options.Pcap = False,
    cpu: options.Cpu = "modelled",
    as_json: JsonFlag = False,
) -> None:
    """Keep a scenario's network up behind an HTTP API, until Ctrl-C."""
    from rqsafe.scenarios import load_scenario
    from rqsafe.testbed.live.address import TOKEN_FILE, TOKEN_VARIABLE, given_token
    from rqsafe.testbed.live.server import serve_scenario

    emulation = options.emulation_options(
        mode, runtime=runtime, time_scale=time_scale, datapath=datapath, pcap=pcap, cpu=cpu
    )
    loaded = load_scenario(
        scenario, seed=seed, policy=policy, topology=topology, overrides=overrides or (), needs_requests=False
    )
    print_notes(loaded.notes)
    signals: list[int] = []

    def stop(number: int, frame: object) -> None:
        """The first signal asks the server to finish its records. A second one interrupts that."""
        if signals:
            raise KeyboardInterrupt
        signals.append(number)

    def ready(url: str, folder: Path, scale: float) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, stop)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
            signal.signal(signal.SIGHUP, stop)
        token = f"from {TOKEN_VARIABLE}" if given_token() else f"in {folder / TOKEN_FILE}"
        print(f"Serving {url} at time scale {scale:g}; its routes are at {url}/docs", file=sys.stderr)
        print(f"Records: {folder}\nToken:   {token}\nCtrl-C stops it.", file=sys.stderr, flush=True)

    with _progress(quiet="running", live=True) as show:
        result = serve_scenario(
            loaded,
            out,
            mode=mode,
            port=port,
            play=play,
            emulation=emulation,
            on_progress=show,
            on_ready=ready,
            should_stop=lambda: bool(signals),
        )
    _print_result(result, as_json)


@contextmanager
def _progress(quiet: str, live: bool = False) -> Iterator[Callable[["Progress"], None]]:
    from .progress import ProgressDisplay

    display, folder = ProgressDisplay(quiet, bar=not live), None

    def show(progress: "Progress") -> None:
        nonlocal folder
        phase, arrivals, total, packets, folder = progress
        detail = f"{arrivals} of {total} requests, {packets} packets" if phase == "running" else ""
        if not (live and detail):
            display.show(phase, arrivals / max(total, 1), detail)

    try:
        with display, redirect_stdout(sys.stderr):  # A policy may print.
            yield show
    except KeyboardInterrupt:
        print("Interrupted." + (f" The records so far are in {folder}" if folder else ""), file=sys.stderr)
        raise typer.Exit(INTERRUPTED_STATUS) from None


def _print_result(result: "Run", as_json: bool) -> None:
    if as_json:
        print_json(result.summary)
    else:
        print_summary(result.summary)
        print(f"\nRecords: {result.folder}", flush=True)
