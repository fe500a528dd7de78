"""Create a run's folder and its files, owned by the user who called sudo."""

import itertools
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from rqsafe.testbed.errors import RunFolderError


def check_unused(folder: Path) -> None:
    try:
        used = os.path.lexists(folder) and (not folder.is_dir() or any(folder.iterdir()))
    except OSError as error:
        raise RunFolderError(f"cannot use {folder}: {error.strerror}") from error
    if used:
        raise RunFolderError(f"{folder} already exists, and a run overwrites nothing; choose another --out")


def create_folder(folder: Path | None, scenario_name: str) -> Path:
    """Use the given folder if it is new or empty. Without one, make a new one under `runs/`."""
    try:
        if folder is not None:
            check_unused(folder)
            _make(folder)
            return folder
        stem = re.sub(r"[^\w-]+", "-", scenario_name, flags=re.ASCII)[:60] + time.strftime("-%Y%m%d-%H%M%S")
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        return next(path for name in names if _make(path := Path("runs", name)))
    except OSError as error:
        raise RunFolderError(f"cannot create {folder or 'runs'}: {error.strerror}") from error


def create_file(path: Path, mode: int = 0o666) -> BinaryIO:
    """Open a file that must not exist yet, so that two runs can never share a folder."""
    file = open(path, "xb", buffering=0, opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
    _hand_over(path)
    return file


def replace_file(path: Path, content: str | bytes) -> None:
    """Write a whole file in one step: a killed run leaves the old one or the new one."""
    with draft_of(path) as draft, create_file(draft) as file:
        write_all(file, content.encode() if isinstance(content, str) else content)


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """The name of a new file, which takes the place of this one if it is written whole."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_all(file: BinaryIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def _make(folder: Path) -> bool:
    if not folder.parent.exists():
        _make(folder.parent)
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    _hand_over(folder)
    return True


def _hand_over(path: Path) -> None:
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if user.isdecimal() and group.isdecimal() and hasattr(os, "geteuid") and os.geteuid() == 0:
        try:
            os.chown(path, int(user), int(group), follow_symlinks=False)
        except PermissionError:
            return  # A shared folder of a virtual machine has one fixed owner.
