"""The commands that read: `report`, `explain`, `validate`, `topology` and `schema`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from .output import JsonFlag, fail, print_json, print_rows
from .results import print_validation

if TYPE_CHECKING:
    from rqsafe.topologies import Arc

_MOST_SHOWN = 5  # Of the links whose directions differ.

RunArgument = Annotated[Path, typer.Argument(help="A run's folder.")]


def report(
    folders: Annotated[list[Path], typer.Argument(help="A run's or a study's folder, or several runs'.")],
    out: Annotated[Path | None, typer.Option(help="Another folder for the report and its figures.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write report.html: one page that works offline, with its figures as PNG and PDF beside it."""
    from rqsafe.report import write_report

    path = write_report(*folders, out=out)
    if as_json:
        print_json({"report": str(path)})
    else:
        print(f"Report: {path}")


def explain(
    run: RunArgument,
    request: Annotated[str, typer.Argument(help="A request's id, as in requests.csv, or an instance's.")],
    instance: Annotated[
        bool, typer.Option("--instance", help="Show the instance, even if a request has the same id.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show why a request got its order, its instances and its result, or what became of an instance."""
    from rqsafe.report.explain import explain_found, find_either, find_instance
    from rqsafe.testbed import Run

    records = Run(run)
    found = (find_instance if instance else find_either)(records, request)
    if as_json:
        print_json(found)
    else:
        print(explain_found(records, found))


def validate(
    run: RunArgument,
    run_own_policy: Annotated[
        bool, typer.Option("--run-own-policy", help="Run your policy's code, to make its decisions again.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Compare a run's packets with the simulator and with the predictions."""
    from rqsafe.testbed import validate_run

    validation = validate_run(run, run_own_policy=run_own_policy)
    (print_json if as_json else print_validation)(validation)
    raise typer.Exit(validation["verdict"] != "pass")


def topology(
    name: Annotated[str, typer.Argument(help="A topohub name such as germany50, or a network's file.")],
    coordinates: Annotated[
        Literal["degrees", "planar"] | None, typer.Option(help="What the file's coordinates are.")
    ] = None,
    attribute: Annotated[
        list[str] | None,
        typer.Option(metavar="MEANING=NAME", help="Which attribute or column it is, as in delay=PR."),
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(metavar="MEANING=UNIT", help="The unit of its values, as in delay=us.")
    ] = None,
    capacities: Annotated[
        bool, typer.Option("--capacities", help="Read the links' capacities, as bandwidth_mbps: file does.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what was read of a network."""
    from rqsafe.topologies import load_topology

    attributes, units = _pairs("--attribute", attribute), _pairs("--unit", unit)
    network = load_topology(
        name, coordinates=coordinates, attributes=attributes, units=units, capacities=capacities
    )
    unlike = [network.directions(a, b) for a, b in network.asymmetric_links()]
    delays_ms = [link.delay_ms for link in network.links] + [arc.delay_ms for arcs in unlike for arc in arcs]
    facts: dict[str, Any] = {
        "nodes": len(network.nodes),
        "links": len(network.links),
        "components": len(network.components()),
        "demands": len(network.demands),
        "max_link_delay_ms": max(delays_ms, default=0.0),
        "assumptions": network.assumptions,
    }
    if bandwidths := [arc.bandwidth_mbps for arc in network.limited_arcs]:
        facts["limited_links"] = len({frozenset(arc[:2]) for arc in network.limited_arcs})
        facts |= {"min_bandwidth_mbps": min(bandwidths), "max_bandwidth_mbps": max(bandwidths)}
    if unlike:
        facts["asymmetric_links"] = len(unlike)
    if as_json:
        print_json(facts)
        return
    rows = [(key.capitalize(), str(facts[key])) for key in ("nodes", "links", "components", "demands")]
    rows.append(("Longest link", f"{round(facts['max_link_delay_ms'], 6):,.6g} ms"))
    if bandwidths:
        span = " to ".join(f"{mbps:,.12g}" for mbps in sorted({min(bandwidths), max(bandwidths)}))
        rows.append(("Bandwidth", f"{span} Mbit/s, on {facts['limited_links']} of {facts['links']} links"))
    rows += [("Asymmetric", "; ".join(map(_direction, arcs))) for arcs in unlike[:_MOST_SHOWN]]
    if len(unlike) > _MOST_SHOWN:
        rows.append(("Asymmetric", f"and {len(unlike) - _MOST_SHOWN} more links"))
    print_rows([*rows, *(("Assumed", assumption) for assumption in network.assumptions)])


def _direction(arc: "Arc") -> str:
    bandwidth = f" at {arc.bandwidth_mbps:,.12g} Mbit/s" if arc.bandwidth_mbps < math.inf else ""
    return f"{arc.source} to {arc.target} {arc.delay_ms:,.6g} ms{bandwidth}"


def _pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in texts or ():
        meaning, _, value = text.partition("=")
        if not meaning.strip() or not value.strip():
            fail(f"{flag} {text}: write a meaning, '=' and a value, as in delay=...", 2)
        pairs[meaning.strip()] = value.strip()
    return pairs


def schema(_: JsonFlag = False) -> None:
    """Print the JSON Schema of a scenario, for editors."""
    from rqsafe.scenarios.spec.json_schema import scenario_schema

    print_json(scenario_schema())
