"""Lock an open file. The lock ends when the file is closed or its process dies."""

import os
import sys
from typing import BinaryIO

# A lock on Windows keeps others from reading, so it goes on a byte that no journal reaches.
_FAR_BYTE = 2**31 - 2


def lock(file: BinaryIO, *, wait: bool) -> None:
    """Raises `BlockingIOError` if another process has it. Only POSIX systems can wait."""
    if sys.platform == "win32":
        import msvcrt

        os.lseek(file.fileno(), _FAR_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
        finally:
            os.lseek(file.fileno(), 0, os.SEEK_SET)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
