"""The commands for a VNF of your own: `measure` and `image`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from . import options
from .output import JsonFlag, fail, print_json, require_linux


def measure(
    scenario: options.ScenarioArgument,
    vnf_type: Annotated[str, typer.Argument(metavar="TYPE", help="One of the scenario's types.")],
    payload: Annotated[
        Path | None, typer.Option(help="A file with one packet's payload; else the scenario's.")
    ] = None,
    samples: Annotated[
        Path | None,
        typer.Option(help="A new file for the time of each call, from which the entry then draws."),
    ] = None,
    runtime: options.Runtime = "docker",
    as_json: JsonFlag = False,
) -> None:
    """Time a type's function in its container, and print its `vnf_types` entry. This needs root."""
    require_linux("measure")
    import yaml

    from rqsafe.scenarios.loader import load_for_measuring
    from rqsafe.scenarios.sections.samples import samples_text
    from rqsafe.testbed.emulation.measuring import measure_type
    from rqsafe.testbed.records.folder import replace_file
    from rqsafe.vnfs.functions import MAX_CONTENT_BYTES

    loaded, name, written = load_for_measuring(scenario, vnf_type)
    try:
        sample = None if payload is None else payload.read_bytes()
    except OSError as error:
        fail(f"{payload}: {error.strerror}", 2)
    if sample and len(sample) > MAX_CONTENT_BYTES:
        fail(f"{payload} has {len(sample):,} bytes, and a packet holds {MAX_CONTENT_BYTES:,}", 2)
    if samples and (os.path.lexists(samples) or not samples.parent.is_dir()):
        fail(f"--samples {samples}: give a new file in a folder that exists", 2)
    result = measure_type(loaded, name, options.emulation_options("emulate", runtime=runtime), sample)
    entry, samples_ms = written | result.pop("entry"), result.pop("samples_ms")
    if samples:
        replace_file(samples, samples_text(samples_ms))
        del entry["service_ms"], entry["service_cv"]
        entry |= {"distribution": "empirical", "samples": _from_scenario(samples, scenario)}
    types = {"vnf_types": {name: entry}}
    if as_json:
        print_json(types | result)
    else:
        print("# From {calls} calls, which dropped {dropped} packets.".format_map(result))
        print(yaml.safe_dump(types, sort_keys=False, allow_unicode=True), end="")


def _from_scenario(path: Path, scenario: str) -> str:
    """A scenario's paths start at its own folder."""
    return os.path.relpath(path, Path(scenario).parent) if os.path.isfile(scenario) else str(path)


def image(as_json: JsonFlag = False) -> None:
    """Build rqsafe-vnf in the running Docker engine, as the base of an image of your own."""
    require_linux("image")
    from rqsafe.testbed.emulation.docker.engine import engine_client, find_engine
    from rqsafe.testbed.emulation.docker.image import BASE_IMAGE, ensure_image

    otherwise = "give a type the folder of its Dockerfile"
    if (engine := find_engine()) is None:
        fail(f"no Docker engine answers; start one or use sudo, or {otherwise}", 2)
    if engine.problem:
        fail(f"no run could use the image: {engine.problem}; {otherwise}", 2)
    with engine_client(engine.socket) as client:
        tag = ensure_image(client, whole=True)
    if as_json:
        print_json({"image": BASE_IMAGE, "tag": tag})
    else:
        print(f"Built {tag}. Begin your Dockerfile with: FROM {BASE_IMAGE}")
