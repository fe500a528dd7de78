"""Run the host's tools."""

import os
import shutil
import subprocess
from collections.abc import Sequence

from rqsafe.testbed.errors import RunError


def search_path() -> str:
    """`su` and cron leave the administrator's tools off the path."""
    folders = os.environ.get("PATH", os.defpath).split(os.pathsep)
    return os.pathsep.join(dict.fromkeys([*folders, "/usr/local/sbin", "/usr/sbin", "/sbin"]))


def environment() -> dict[str, str]:
    return os.environ | {"PATH": search_path()}


def find_tool(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def run_command(*command: object, feed: str = "") -> str:
    """Return its output, or raise `RunError`. `feed` is its standard input."""
    words = [str(word) for word in command]
    try:
        result = subprocess.run(
            words, input=feed, capture_output=True, text=True, env=environment(), check=False
        )
    except OSError as error:
        raise RunError(f"cannot run {words[0]}: {error.strerror}") from error
    if result.returncode:
        raise RunError(f"{' '.join(words)[:80]} failed: {result.stderr.strip() or result.returncode}")
    return result.stdout


def run_batch(tool: str, lines: Sequence[str], *, before: Sequence[object] = ()) -> None:
    """Give many commands to one process of `ip` or `tc`. The words `before` it can enter a namespace."""
    if lines:
        run_command(*before, tool, "-batch", "-", feed="".join(f"{line}\n" for line in lines))


def succeeds(*command: object, feed: str = "") -> bool:
    try:
        run_command(*command, feed=feed)
    except RunError:
        return False
    return True
