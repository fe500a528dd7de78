"""The commands, and how errors become messages and exit codes.

Each command imports what it needs inside its function, so that `--help` and the small commands start quickly.
"""

import atexit
import gc
import signal
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from rqsafe.common.garbage import collecting_rarely

from . import client, fit, host, inspect, run, study, train, vnf
from .output import fail

_COMMANDS: dict[str, dict[str, Callable[..., None]]] = {
    "Run": {"run": run.run, "study": study.study, "train": train.train, "tune": fit.tune, "fit": fit.fit},
    "Read": {
        "report": inspect.report,
        "explain": inspect.explain,
        "validate": inspect.validate,
        "topology": inspect.topology,
        "schema": inspect.schema,
    },
    "Live testbed": {
        "serve": run.serve,
        "submit": client.submit,
        "list": client.list_requests,
        "delete": client.delete,
        "exec": client.execute,
    },
    "This machine": {"doctor": host.doctor, "clean": host.clean, "measure": vnf.measure, "image": vnf.image},
}


class _Sections(TyperGroup):
    """Lists the commands in `--help` under their titles."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, names in _COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(name, self.commands[name].get_short_help_str(limit=200)) for name in names]
                )


app = typer.Typer(
    help="Orchestrate edge service chains online, in a simulator or with real packets.",
    cls=_Sections,
    rich_markup_mode=None,  # Drawing boxes would double the time that --help takes.
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for commands in _COMMANDS.values():
    for name, command in commands.items():
        app.command(name)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rqsafe {version('rqsafe')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@collecting_rarely()
def main() -> None:
    atexit.register(gc.freeze)  # Collecting garbage on exit would only waste time.
    # Being terminated, or losing the terminal, cleans up as Ctrl-C does. Under nohup, SIGHUP stays ignored.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # Ids are any text, and a terminal may know ASCII only.
    try:
        app(prog_name="rqsafe")
    except Exception as error:
        from rqsafe.orchestrator import PolicyError
        from rqsafe.scenarios import ScenarioError
        from rqsafe.scenarios.plugins.own_code import own_traceback
        from rqsafe.scenarios.plugins.policy_source import UnusablePolicyError
        from rqsafe.testbed import PrerequisiteError, RunError, RunFolderError
        from rqsafe.topologies import TopologyError

        if isinstance(error, ScenarioError | TopologyError | PrerequisiteError | RunFolderError):
            fail(str(error), 2)
        if isinstance(error, PolicyError):
            print(own_traceback(error), end="", file=sys.stderr)
            fail(str(error), 2 if isinstance(error, UnusablePolicyError) else 1)
        if isinstance(error, RunError | OSError):
            fail(str(error), 1)
        raise
