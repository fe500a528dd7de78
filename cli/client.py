"""The commands that work with a live run: `submit`, `list`, `delete` and `exec`."""

import json
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from .output import JsonFlag, fail, ms, print_json, print_notes, print_rows, require_linux

LiveRun = Annotated[Path, typer.Argument(help="The folder that `rqsafe serve` names.")]
_TIMEOUT_S = 120


def submit(
    run: LiveRun,
    request: Annotated[
        str, typer.Argument(help="A chain such as 'filter > cache', or a JSON file (- for input).")
    ],
    budget_ms: Annotated[float | None, typer.Option(help="The delay budget.")] = None,
    request_id: Annotated[str | None, typer.Option("--id", help="Else the server gives one.")] = None,
    ingress: Annotated[str | None, typer.Option(help="The node where its packets start.")] = None,
    egress: Annotated[str | None, typer.Option(help="The node where they end.")] = None,
    classifier: Annotated[
        str | None, typer.Option(help="Carry hosts' traffic: any, icmp, tcp:80, udp:53.")
    ] = None,
    packets: Annotated[int | None, typer.Option(help="Else send so many probes.")] = None,
    rate_pps: Annotated[float | None, typer.Option(help="Packets a second.")] = None,
    packet_bytes: Annotated[int | None, typer.Option(help="The size of a frame at the ingress.")] = None,
    preview: Annotated[
        bool, typer.Option("--preview", help="Only show the decision; commit nothing.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Submit a request to a live run. The exit status is 1 if it is rejected."""
    given = {"id": request_id, "budget_ms": budget_ms, "ingress": ingress, "egress": egress}
    given |= {
        "classifier": classifier,
        "packets": packets,
        "rate_pps": rate_pps,
        "packet_bytes": packet_bytes,
    }
    body = _read_request(request) | {key: value for key, value in given.items() if value is not None}
    answer = _call(run, "POST", "/preview" if preview else "/requests", body)
    print_notes(answer.get("notes", ()))
    if as_json:
        print_json(answer)
    elif plan := answer["plan"]:
        decision = "would be accepted" if preview else "accepted"
        print(
            f"{answer['id']}: {decision}, predicted {ms(answer['predicted_ms'])} of {ms(answer['budget_ms'])}"
        )
        print_rows((f"  {vnf}", key, f"on {plan['nodes'][vnf]}") for vnf, key in plan["placement"].items())
        print_rows(
            (f"  to {each['target'] or 'the egress'}", f"{each['bytes']} bytes", " -> ".join(each["route"]))
            for each in plan["segments"]
            if "bytes" in each and len(each["route"]) > 1
        )
        if traffic := answer.get("traffic"):
            return_ms = traffic["return_ms"]
            back = "replies have no way back" if return_ms is None else f"replies take {ms(return_ms)}"
            print("It carries {classifier} from {source} to {destination}; ".format_map(traffic) + back)
    else:
        print(f"{answer['id']}: {'would be ' * preview}rejected ({answer['reason']}): {answer['detail']}")
    raise typer.Exit(not answer["accepted"])


def list_requests(run: LiveRun, as_json: JsonFlag = False) -> None:
    """List the requests of a live run."""
    answer = _call(run, "GET", "/requests")
    if as_json:
        print_json(answer)
        return
    rows = [
        (
            each["id"],
            each["state"] + (f" ({each['reason']})" if each["reason"] not in (None, "deleted") else ""),
            *(ms(each[key]) for key in ("budget_ms", "predicted_ms", "measured_ms")),
            *(str(each.get(key, "-")) for key in ("packets_sent", "packets_lost")),
        )
        for each in answer["requests"]
    ]
    print_rows([("request", "state", "budget", "predicted", "measured", "packets", "lost"), *rows])


def delete(
    run: LiveRun, request: Annotated[str, typer.Argument(help="A request's id.")], as_json: JsonFlag = False
) -> None:
    """Delete a request of a live run: stop its traffic, and free its CPU and bandwidth."""
    answer = _call(run, "DELETE", "/requests/" + "".join(f"%{byte:02X}" for byte in os.fsencode(request)))
    if as_json:
        print_json(answer)
    else:
        print(f"{request}: {answer['state']}")


def execute(
    run: LiveRun,
    node: Annotated[str, typer.Argument(help="The node whose host runs the command.")],
    command: Annotated[list[str], typer.Argument(help="After --, as in: -- ping -c 3 Berlin")],
) -> None:
    """Run a command on a node's host of a live, emulated run. This needs root, and does not use the API."""
    require_linux("exec")
    from rqsafe.testbed.emulation.host.commands import environment
    from rqsafe.testbed.emulation.sandbox.end_hosts import host_command
    from rqsafe.testbed.records.reader import Run

    words = host_command(Run(run).summary.get("run_id"), node, command)
    # An emulated host cannot reach a proxy.
    variables = {name: value for name, value in environment().items() if not name.lower().endswith("_proxy")}
    # Python ignores SIGPIPE, and the command would inherit that, and so not end when its output is closed.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execvpe(words[0], words, variables)


def _read_request(text: str) -> dict[str, Any]:
    from rqsafe.common.strict_json import parse_json
    from rqsafe.common.text import InputError, decode, read_bytes

    if text != "-" and not text.lower().endswith(".json"):
        return {"chain": text}
    try:
        data = parse_json(
            decode(sys.stdin.buffer.read() if text == "-" else read_bytes(Path(text)), text).text, text
        )
    except InputError as error:
        fail(str(error), 2)
    if not isinstance(data, dict):
        fail(f'{text}: a request looks like {{"chain": "filter", "budget_ms": 20}}', 2)
    return data


def _call(run: Path, method: str, path: str, body: object = None) -> Any:
    from contextlib import closing
    from http.client import HTTPConnection, HTTPException

    from rqsafe.testbed.live.address import HOST, find_server

    port, token = find_server(run)
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    try:
        with closing(HTTPConnection(HOST, port, timeout=_TIMEOUT_S)) as connection:
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            answer = json.loads(response.read())
    except (OSError, HTTPException, ValueError, OverflowError) as error:
        fail(f"the server of {run} does not answer on port {port} ({error}); is it still running?", 2)
    if response.status != 200:
        fail(str(answer.get("detail")), 2 if response.status < 500 else 1)
    return answer
