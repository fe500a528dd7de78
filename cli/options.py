"""The options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from .output import fail

if TYPE_CHECKING:
    from rqsafe.testbed import EmulationOptions


def _emulation(*names: str, help: str) -> Any:
    return typer.Option(*names, help=f"Emulation: {help}")


ScenarioArgument = Annotated[str, typer.Argument(help="A YAML file, or a shipped name such as germany50.")]
Mode = Annotated[Literal["sim", "emulate"], typer.Option(help="Simulate, or send real packets.")]
PolicyName = Annotated[str | None, typer.Option(help="A policy's name, or FILE.py:Class.")]
Seed = Annotated[int | None, typer.Option(help="Replace the scenario's seed.")]
TopologyName = Annotated[str | None, typer.Option(help="A network's name or file.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a key, as in workload.load=1.5.")
]
Out = Annotated[Path | None, typer.Option(help="A new folder for the records; else one under runs/.")]
Seeds = Annotated[str | None, typer.Option(help="As in 831-860 or 1,2,7-9; else the command's own.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Local processes; else one for each core.")]
Runtime = Annotated[Literal["docker", "process"], _emulation(help="What a VNF runs in.")]
TimeScale = Annotated[float | None, _emulation(help="Wall ms for one model ms; else calibrated.")]
Datapath = Annotated[Literal["auto", "kernel", "userspace"], _emulation(help="Open vSwitch's datapath.")]
Pcap = Annotated[bool, _emulation("--pcap", help="Write the frames to frames.pcap.")]
Cpu = Annotated[
    Literal["modelled", "real", "native"],
    _emulation(
        help="Wait a drawn service time out, burn it under a quota, or run the function at real speed."
    ),
]


def chosen_seeds(text: str | None) -> list[int] | None:
    from rqsafe.experiments.design.seeds import parse_seeds

    try:
        return None if text is None else parse_seeds(text)
    except ValueError as error:
        fail(f"--seeds {text}: {error}", 2)


def emulation_options(mode: str, **given: Any) -> "EmulationOptions":
    from rqsafe.testbed import EmulationOptions

    try:
        options = EmulationOptions(**given)
    except ValueError as error:
        fail(str(error), 2)
    if mode == "sim" and (options.pcap or options.cpu != "modelled"):
        fail(
            f"{'--pcap' if options.pcap else f'--cpu {options.cpu}'} needs real packets; add --mode emulate",
            2,
        )
    return options
