"""How a client finds a live run: by two files in its folder, which go when it stops."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rqsafe.testbed.errors import PrerequisiteError
from rqsafe.testbed.records.folder import create_file, replace_file, write_all

HOST = "127.0.0.1"
TOKEN_VARIABLE, TOKEN_FILE, SERVER_FILE = "RQSAFE_TOKEN", "token", "server.json"


def given_token() -> str:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise PrerequisiteError(
            f"{TOKEN_VARIABLE} may hold printable ASCII only, since it goes into a header"
        )
    return token


@contextmanager
def token_for(folder: Path, given: str) -> Iterator[str]:
    """The given one, or a new one in a file that only its owner can read."""
    token = given or secrets.token_urlsafe(32)
    if not given:
        with create_file(folder / TOKEN_FILE, 0o600) as file:
            write_all(file, f"{token}\n".encode())
    try:
        yield token
    finally:
        for name in (SERVER_FILE, TOKEN_FILE):
            (folder / name).unlink(missing_ok=True)


def announce(folder: Path, port: int) -> str:
    url = f"http://{HOST}:{port}"
    replace_file(folder / SERVER_FILE, json.dumps({"url": url, "port": port, "pid": os.getpid()}) + "\n")
    return url


def find_server(folder: Path) -> tuple[int, str]:
    """Its port and its token."""
    try:
        port = int(json.loads((folder / SERVER_FILE).read_bytes())["port"])
        has_file = (folder / TOKEN_FILE).exists()
        token = (folder / TOKEN_FILE).read_text("ascii").strip() if has_file else given_token()
    except (FileNotFoundError, NotADirectoryError):
        raise PrerequisiteError(
            f"no server is running in {folder}; give the folder that `rqsafe serve` names"
        ) from None
    except OSError as error:
        raise PrerequisiteError(f"cannot read {error.filename}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise PrerequisiteError(f"{folder / SERVER_FILE} or the token beside it is damaged") from error
    if not token:
        raise PrerequisiteError(f"this server got its token from {TOKEN_VARIABLE}; set that here too")
    return port, token
