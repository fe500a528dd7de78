"""Carry out a page of the manual, as a reader would.

A block with a title is saved as that file. Shell and Python blocks are run. `rqsafe serve` and commands
that end in `&` stay up until the page is over.
"""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```', re.MULTILINE)

# How a long command is cut down. What `make` and `pip` do is what CI has done to get here.
_SMALLER = {
    r"^make ": f"make --dry-run -C '{ROOT}' ",
    r"^\. \.venv/bin/activate": "test -f .venv/bin/activate",
    r"(rqsafe run (germany50|flows|backhaul|w\d)(?! --requests))": r"\1 --set workload.requests=12",
    r"(scenarios/germany50.py)": r"\1 --topology polska --time-scale 10 --set workload.requests=3",
    r"(--cpu real)": r"\1 --set requests.0.packets=2",
    r"(--cpu native)": r"\1 --set requests.0.packets=25 --set requests.1.packets=75",
    r"(rqsafe train \S+)": r"\1 --effort 0.01",
    r"(python examples/ppo_agent.py)": r"\1 --steps 1",
    r"--nworkers 2": "--nworkers 1 --no-nanny",
    r"rqsafe study paper": "rqsafe study decision-time --seeds 831",
    r"(rqsafe study \S+yaml)": r"\1 --seeds 1",
    r"^sudo ": "",  # These tests are root already, and sudo would drop their environment.
}


def page_name(page):
    """Its path from the repository's root, since pages in different folders may share a file name."""
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    return _BLOCK.findall(page.read_text())


def prose(page):
    """The page without its code blocks, in which a comment would look like a heading."""
    return _BLOCK.sub("", page.read_text())


def needs_root(page):
    return any("sudo " in text for language, _, text in blocks(page) if language == "sh")


def follow(page, folder, *, as_root):
    """Run the blocks from the first with `sudo` on, or those before it. Gives all that they printed."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / "scenarios").symlink_to(ROOT / "scenarios")
    (folder / ".venv").symlink_to(sys.prefix)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    environment.pop("RQSAFE_TOKEN", None)
    ports = {"8750": _free_port(), "8786": _free_port()}
    printed, is_past_sudo = [], False
    with ExitStack() as stack:
        for language, title, text in blocks(page):
            is_past_sudo |= language == "sh" and "sudo " in text
            if title:
                (folder / title).write_text(text)
            elif language == "python" and is_past_sudo == as_root:
                printed.append(_run([sys.executable, "-c", text], folder, environment, (0,)))
            elif language == "sh" and is_past_sudo == as_root:
                for line in text.replace("\\\n", "").splitlines():
                    printed.append(_command(line, folder, environment, ports, stack))
    return "".join(printed)


def _command(line, folder, environment, ports, stack):
    command, _, comment = line.partition(" #")
    for pattern, smaller in _SMALLER.items():
        command = re.sub(pattern, smaller, command.strip())
    command = command.replace("rqsafe serve", "rqsafe serve --port 8750")
    command = command.replace("dask scheduler", "dask scheduler --port 8786 --dashboard-address 127.0.0.1:0")
    command = re.sub("|".join(ports), lambda port: ports[port[0]], command)
    if command == "rqsafe doctor" and os.geteuid():
        command += " | grep 'MISSING *root'"
    if "rqsafe serve" not in command and not command.endswith("&"):
        # A noisy host may fail a verdict.
        is_judged = re.search(r"emulate|germany50\.py|rqsafe validate runs/real", command)
        statuses = (1,) if "Exit status 1" in comment else (0, 1) if is_judged else (0,)
        return _run(["bash", "-c", command], folder, environment, statuses)
    log = folder / "background.log"
    with log.open("w") as file:
        words = ["bash", "-c", f"exec {command.removesuffix('&')}"]
        process = stack.enter_context(
            subprocess.Popen(words, cwd=folder, env=environment, stdout=file, stderr=file)
        )
    stack.callback(process.send_signal, signal.SIGTERM)
    while "rqsafe serve" in command and "Ctrl-C" not in log.read_text():
        assert process.poll() is None, log.read_text()
        time.sleep(0.05)
    return ""


def _run(words, folder, environment, statuses):
    result = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
    account = f"{words[-1]}\n{result.stdout}{result.stderr}"
    assert result.returncode in statuses, account
    assert not result.returncode or "Verdict: fail" in result.stdout, account
    return result.stdout


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])
