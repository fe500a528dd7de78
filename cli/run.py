"""`rqsafe run`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Literal

import typer

from .output import JsonFlag, fail, print_json, print_notes
from .results import print_summary

_EMULATION = "Emulation"


def run(
    scenario: Annotated[str, typer.Argument(help="A YAML file, or a shipped name such as germany50.")],
    mode: Annotated[Literal["sim", "emulate"], typer.Option(help="Simulate, or send real packets.")] = "sim",
    policy: Annotated[str | None, typer.Option(help="A policy's name, or FILE.py:Class.")] = None,
    seed: Annotated[int | None, typer.Option(help="Replace the scenario's seed.")] = None,
    topology: Annotated[str | None, typer.Option(help="A network's name or file.")] = None,
    requests: Annotated[Path | None, typer.Option(help="A CSV or JSON Lines file of requests.")] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Set a key, as in workload.load=1.5."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder for the records; else one under runs/.")
    ] = None,
    runtime: Annotated[
        Literal["docker", "process"], typer.Option(help="What a VNF runs in.", rich_help_panel=_EMULATION)
    ] = "docker",
    time_scale: Annotated[
        float | None,
        typer.Option(help="Wall ms for one model ms; else calibrated.", rich_help_panel=_EMULATION),
    ] = None,
    datapath: Annotated[
        Literal["auto", "kernel", "userspace"],
        typer.Option(help="Open vSwitch's datapath.", rich_help_panel=_EMULATION),
    ] = "auto",
    pcap: Annotated[
        bool, typer.Option("--pcap", help="Write the frames to frames.pcap.", rich_help_panel=_EMULATION)
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a scenario, and write its records into a new folder."""
    from ..scenarios import load_scenario
    from ..testbed import EmulationOptions, run_scenario
    from ..testbed.runner import Progress
    from .progress import ProgressDisplay

    try:
        options = EmulationOptions(runtime=runtime, time_scale=time_scale, datapath=datapath, pcap=pcap)
    except ValueError as error:
        fail(str(error), 2)
    if mode == "sim" and pcap:
        fail("--pcap needs real frames; add --mode emulate", 2)
    loaded = load_scenario(
        scenario, seed=seed, policy=policy, topology=topology, requests=requests, overrides=overrides or ()
    )
    print_notes(loaded.notes)
    display = ProgressDisplay(quiet="running" if mode == "sim" else "")
    folder = None

    def show(progress: Progress) -> None:
        nonlocal folder
        phase, arrivals, total, packets, folder = progress
        detail = f"{arrivals} of {total} requests, {packets} packets" if phase == "running" else ""
        display.show(phase, arrivals / max(total, 1), detail)

    try:
        with display, redirect_stdout(sys.stderr):  # A policy may print.
            result = run_scenario(loaded, out, mode=mode, emulation=options, on_progress=show)
    except KeyboardInterrupt:
        print("Interrupted." + (f" The records so far are in {folder}" if folder else ""), file=sys.stderr)
        raise typer.Exit(130) from None
    if as_json:
        print_json(result.summary)
    else:
        print_summary(result.summary)
        print(f"\nRecords: {result.folder}")
    if result.summary.get("validation", {}).get("verdict") == "fail":
        raise typer.Exit(1)
