"""Watch the disk that a run writes to."""

import errno
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rqsafe.testbed.errors import RunError

_MB = 10**6
_MOST_KEPT_FREE = 500 * _MB
_FIRST_NOTE = 500 * _MB
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class DiskWatch:
    """It ends a run while other programs still have room, and says when the records have grown large."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._kept_free = min(_MOST_KEPT_FREE, shutil.disk_usage(folder).free // 10)
        self._note_at = _FIRST_NOTE

    def check(self) -> None:
        if (free := shutil.disk_usage(self._folder).free) < self._kept_free:
            raise _ended(self._folder, f"the disk is almost full, with {free / _MB:,.1f} MB left")

    def note_size(self) -> None:
        records = (path for path in self._folder.iterdir() if path.suffix in (".csv", ".jsonl", ".pcap"))
        size = sum(path.stat().st_size for path in records)
        if size >= self._note_at:
            self._note_at = 2 * size
            free = shutil.disk_usage(self._folder).free
            logging.getLogger("rqsafe").warning(
                f"note: the records in {self._folder} have grown to {size / _MB:,.0f} MB, and the disk has "
                f"{free / _MB:,.0f} MB left; the run stops by itself before that is used up"
            )


@contextmanager
def ending_when_full(folder: Path) -> Iterator[None]:
    """For a disk that something else fills between two checks, a quota, or a limit on a file's size."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise _ended(folder, f"the disk is full ({error.strerror})") from error


def _ended(folder: Path, cause: str) -> RunError:
    if (folder / "study.json").exists():
        return RunError(f"{cause}, so the study has ended; make room, and resume it with --out {folder}")
    kept = f"its rows so far are in {folder}" if (folder / "summary.json").exists() else "it had not begun"
    return RunError(
        f"{cause}, so the run has ended; {kept}. Make room, or give --out a folder on another disk"
    )
