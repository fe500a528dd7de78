"""A user's function in a VNF: from a packet's payload to the payload to pass on, or None to drop it."""

import sys
import time
from types import ModuleType

from .control import FunctionMeasured
from .functions import MAX_CONTENT_BYTES, Function, content
from .packet import Message, Packet, Payloads, decode, encode

_IN_THE_IMAGE = "/function.py", "process"  # Where a user's image has its function.
_WARM_UP_CALLS = 20
_MAX_TRACEBACK_CHARACTERS = 2000


class FunctionError(Exception):
    """The user's code failed. The text is its traceback."""


def load_function(source: str | None, path: str | None, name: str | None) -> Function:
    """Load `name` from the source, or else the image's function. A class gives one object for all packets."""
    if path is None or name is None:
        path, name = _IN_THE_IMAGE
    module = sys.modules["function"] = ModuleType("function")
    module.__file__ = path
    try:
        if source is None:
            with open(path, encoding="utf-8-sig") as file:
                source = file.read()
        exec(compile(source, path, "exec", dont_inherit=True), module.__dict__)
        found = getattr(module, name)
        process = found() if isinstance(found, type) else found
    except (Exception, SystemExit) as error:
        raise _failure(error) from error
    if not callable(process):
        raise FunctionError(f"{name} is no function")

    def function(message: Message) -> Message | None:
        payload = content(message)
        try:
            result = process(payload)
        except (Exception, SystemExit) as error:
            raise _failure(error) from error
        if result is None:
            return None
        if not isinstance(result, bytes | bytearray):
            raise FunctionError(f"{name} must return bytes or None, not {type(result).__name__}")
        if len(result) > MAX_CONTENT_BYTES:
            raise FunctionError(
                f"{name} returned {len(result)} bytes, and a packet holds {MAX_CONTENT_BYTES}"
            )
        if result == payload:
            return message
        return message._replace(body=bytes(result), layers=message.layers.removesuffix(b"z"))

    return function


def measure(function: Function, payloads: Payloads, calls: int, seconds: float) -> FunctionMeasured:
    """Time all that a worker does for a frame."""
    times_ns, dropped, cpu_ns = [], 0, 0
    deadline_ns = time.monotonic_ns() + seconds * 1e9
    for seq in range(_WARM_UP_CALLS + calls):
        frame = encode(Packet(1, 1, seq, 0, payloads.message(0, "", seq)))
        before_cpu_ns, before_ns = time.process_time_ns(), time.monotonic_ns()
        packet = decode(frame)
        if (message := function(packet.message)) is not None:
            encode(packet._replace(message=message))
        now_ns = time.monotonic_ns()
        # A function so slow that its warm-up uses all the time is still measured, by two calls.
        if seq >= _WARM_UP_CALLS or now_ns > deadline_ns:
            cpu_ns += time.process_time_ns() - before_cpu_ns
            times_ns.append(now_ns - before_ns)
            dropped += message is None
        if now_ns > deadline_ns and len(times_ns) > 1:
            break
    return FunctionMeasured(times_ns, cpu_ns, dropped)


def _failure(error: BaseException) -> FunctionError:
    import traceback  # Not at the top: the image for built-in functions lacks this module.

    frames = error.__traceback__ and error.__traceback__.tb_next  # The first frame is ours.
    text = "".join(traceback.format_exception(type(error), error, frames)).strip()
    return FunctionError(text[-_MAX_TRACEBACK_CHARACTERS:])
