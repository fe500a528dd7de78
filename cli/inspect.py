"""The commands that read: `report`, `explain`, `validate`, `topology` and `schema`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from .output import JsonFlag, fail, print_json, print_rows
from .results import print_validation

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
    request: Annotated[str, typer.Argument(help="A request's id, as in requests.csv.")],
    as_json: JsonFlag = False,
) -> None:
    """Show why a request got its order, its instances and its result."""
    from rqsafe.report.explain import explain_request, find_request
    from rqsafe.testbed import Run

    if as_json:
        print_json(find_request(Run(run), request))
    else:
        print(explain_request(Run(run), request))


def validate(run: RunArgument, as_json: JsonFlag = False) -> None:
    """Compare a run's packets with the simulator and with the predictions."""
    from rqsafe.testbed import validate_run

    validation = validate_run(run)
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
    as_json: JsonFlag = False,
) -> None:
    """Show what was read of a network."""
    from rqsafe.topologies import load_topology

    attributes, units = _pairs("--attribute", attribute), _pairs("--unit", unit)
    network = load_topology(name, coordinates=coordinates, attributes=attributes, units=units)
    facts: dict[str, Any] = {
        "nodes": len(network.nodes),
        "links": len(network.links),
        "components": len(network.components()),
        "demands": len(network.demands),
        "max_link_delay_ms": max((link.delay_ms for link in network.links), default=0.0),
        "assumptions": network.assumptions,
    }
    if as_json:
        print_json(facts)
        return
    rows = [(key.capitalize(), str(facts[key])) for key in ("nodes", "links", "components", "demands")]
    rows.append(("Longest link", f"{round(facts['max_link_delay_ms'], 6):,.6g} ms"))
    print_rows([*rows, *(("Assumed", assumption) for assumption in network.assumptions)])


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
