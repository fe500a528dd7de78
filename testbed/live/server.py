"""Keep a run up behind the API until it is told to stop."""

import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import uvicorn
from fastapi import FastAPI

from rqsafe.scenarios import Scenario
from rqsafe.testbed.emulation.options import EmulationOptions
from rqsafe.testbed.emulation.prerequisites import require_steerable
from rqsafe.testbed.errors import PrerequisiteError
from rqsafe.testbed.records.lulls import require_timely_start
from rqsafe.testbed.records.reader import Run
from rqsafe.testbed.runner import Progress, open_run

from .address import HOST, announce, given_token, token_for
from .api import make_app
from .command_queue import CommandQueue
from .live_run import LiveRun

_POLL_S = {"sim": 0.02, "emulate": 0.002}
_GOODBYE_S = 2  # How long open calls get to finish when the server stops.


def serve_scenario(
    scenario: Scenario,
    out: Path | None,
    *,
    mode: Literal["sim", "emulate"],
    port: int,
    play: bool,
    emulation: EmulationOptions,
    on_progress: Callable[[Progress], None],
    on_ready: Callable[[str, Path, float], None],
    should_stop: Callable[[], bool],
) -> Run:
    """`on_ready` gets the URL, folder and time scale. With `play`, the scenario's requests arrive too."""
    given, served, commands = given_token(), scenario.without_requests(), CommandQueue()
    if play:
        require_timely_start(scenario, emulation.time_scale or 1.0)
    for request in scenario.requests() if play and mode == "emulate" else ():
        require_steerable(request)
    with (
        _listen(port) as listener,
        open_run(served, out, mode, None, emulation, on_progress, hosts=True) as run,
        token_for(run.folder, given) as token,
    ):
        run.facts.setdefault("time_scale", emulation.time_scale or 1.0)
        live = LiveRun(run, served, scenario.requests() if play else iter(()))
        try:
            with _http(make_app(live, run.metrics, commands, token), listener, commands):
                on_ready(announce(run.folder, listener.getsockname()[1]), run.folder, live.time_scale)
                while not should_stop():
                    commands.serve_one(_POLL_S[mode], live.catch_up)
            with run.loop.stopping_between_steps():
                live.stop()
        finally:
            run.loop.close()
            live.save_durations()
    return Run(run.folder)


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server((HOST, port), backlog=socket.SOMAXCONN)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise PrerequisiteError(f"cannot listen on port {port}: {cause}; choose another --port") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def _http(app: FastAPI, listener: socket.socket, commands: CommandQueue) -> Iterator[None]:
    config = uvicorn.Config(
        app,
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=_GOODBYE_S,
    )
    config.load()
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        commands.close()
        server.should_exit = True
        thread.join(2 * _GOODBYE_S)
