"""What the emulation's probes carry, if a scenario says so."""

import base64
import binascii
from collections.abc import Callable, Iterator
from pathlib import Path

from rqsafe.common.text import InputError, read_bytes
from rqsafe.scenarios.spec.schema import EmulationSpec, Problem
from rqsafe.scenarios.spec.yaml_file import Location
from rqsafe.vnfs.functions import MAX_CONTENT_BYTES
from rqsafe.vnfs.packet import Payloads

_INLINE = "data:;base64,"  # As in RFC 2397. A run's folder keeps its payloads in this form.
_MOST_PAYLOADS = 2000


def resolve_payloads(spec: EmulationSpec, find_file: Callable[[Location, str], Path]) -> Payloads:
    at = "emulation", "payloads"
    if spec.payloads:  # They go before a size, so that `--set` can give a shipped scenario real ones.
        try:
            listed = [
                each for name in spec.payloads for each in _read(name, lambda name: find_file(at, name))
            ]
        except InputError as error:
            raise Problem(at, str(error)) from error
        if len(listed) > _MOST_PAYLOADS:
            raise Problem(at, f"these are {len(listed):,} payloads; give {_MOST_PAYLOADS:,} at most")
        return Payloads(tuple(listed))
    if spec.payload_bytes and spec.payload_bytes[1] > MAX_CONTENT_BYTES:
        raise Problem(("emulation", "payload_bytes"), f"a packet holds {MAX_CONTENT_BYTES:,} bytes")
    return Payloads((), *spec.payload_bytes or ())


def inline_payloads(payloads: Payloads) -> list[str]:
    return [_INLINE + base64.b64encode(each).decode() for each in payloads.listed]


def _read(name: str, find: Callable[[str], Path]) -> Iterator[bytes]:
    if name.startswith(_INLINE):
        try:
            yield _fitting(base64.b64decode(name.removeprefix(_INLINE), validate=True), f"{name[:30]}...")
        except binascii.Error as error:
            raise InputError(f"{name[:30]}... is not valid base64") from error
        return
    if not (path := find(name)).is_dir():
        files = [path]
    elif not (files := sorted(each for each in path.glob("[!.]*") if each.is_file())):
        raise InputError(f"{path} has no files; give each payload one")
    yield from (_fitting(read_bytes(file), str(file)) for file in files)


def _fitting(payload: bytes, place: str) -> bytes:
    if len(payload) > MAX_CONTENT_BYTES:
        raise InputError(
            f"{place} has {len(payload):,} bytes, and a packet holds {MAX_CONTENT_BYTES:,}; "
            "each file is the payload of one packet"
        )
    return payload
