"""The commands about the machine: `doctor` and `clean`."""

import os

import typer

from .output import JsonFlag, fail, print_json, print_rows, require_linux


def doctor(as_json: JsonFlag = False) -> None:
    """Show what emulation needs, what is missing, and the command that fixes it."""
    from rqsafe.testbed import EmulationOptions
    from rqsafe.testbed.emulation.prerequisites import examine

    findings = [each._replace(fix="") if each.ok else each for each in examine(EmulationOptions())]
    ready = all(each.ok for each in findings if each.required)
    if as_json:
        print_json({"ready": ready, "checks": [each._asdict() for each in findings]})
    else:
        print_rows(
            (
                "ok" if each.ok else "MISSING" if each.required else "absent",
                each.name,
                "; ".join(filter(None, (each.detail, each.fix))),
            )
            for each in findings
        )
        print("\nReady to emulate." if ready else "\nNot ready to emulate. Simulation needs none of this.")
    raise typer.Exit(0 if ready else 2)


def clean(as_json: JsonFlag = False) -> None:
    """Remove what dead runs left behind. Live runs and everything else stay untouched."""
    require_linux("clean")
    if os.geteuid() != 0:
        fail("only root can see what runs left behind; use sudo", 2)
    from rqsafe.testbed.emulation.docker.engine import running_engine
    from rqsafe.testbed.emulation.sandbox import cleanup

    cleaned = cleanup.clean(running_engine())
    if as_json:
        print_json(cleaned._asdict())
        return
    if cleaned.removed:
        print(f"Removed dead runs: {', '.join(cleaned.removed)} ({cleaned.containers} containers).")
    else:
        print("Nothing to remove.")
    if cleaned.alive:
        print(f"Left alone, still running: {', '.join(cleaned.alive)}.")
