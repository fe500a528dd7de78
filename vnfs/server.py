"""The process in a VNF container: `server CONTROL_SOCKET NAME`. It ends when its run does."""

import contextlib
import gc
import sys
from time import monotonic_ns, process_time_ns

from .channel import Channel, ChannelClosed, Note
from .functions import Function, make_functions
from .instance import VnfInstance
from .own import FunctionError, load_function, measure
from .port import Port

INTERFACE = "data0"
HEARTBEAT_NS = 250_000_000


def prepare(channel: Channel) -> tuple[list[Note], Function | None]:
    """Load and measure a function as told. Give it, and the notes from the set-up on."""
    own = None
    while True:
        channel.wait(None)
        notes = channel.receive()
        for number, note in enumerate(notes):
            if note["is"] == "setup":
                return notes[number:], own
            try:
                if note["is"] == "load":
                    began_ns = monotonic_ns()
                    own = load_function(note["source"], note["path"], note["name"])
                    channel.send("answer", load_ns=monotonic_ns() - began_ns)
                elif note["is"] == "measure":
                    function = own or make_functions()[note["function"]]
                    payload = None if note["payload"] is None else bytes.fromhex(note["payload"])
                    channel.send("answer", **measure(function, payload, note["calls"], note["seconds"]))
            except FunctionError as error:
                channel.send("answer", failure=str(error))


def serve(channel: Channel, port: Port) -> None:
    notes, own = prepare(channel)
    instance = VnfInstance(notes.pop(0), monotonic_ns, lambda frame: port.send(frame, INTERFACE), own)
    heartbeat_ns = 0
    while True:
        for note in notes:
            instance.obey(note)
        if instance.has_news() or monotonic_ns() >= heartbeat_ns:
            instance.count_overflow(port.overflowed())
            channel.send("state", cpu_ns=process_time_ns(), **instance.report())
            heartbeat_ns = monotonic_ns() + HEARTBEAT_NS
        readable = channel.wait(
            (min(instance.next_due_ns(), heartbeat_ns) - monotonic_ns()) / 1e9, port.socket
        )
        instance.release()
        # Orders go first, so that no frame is taken before the order that announces it.
        notes = channel.receive() if channel.socket in readable else []
        if notes:
            continue
        if port.socket in readable and (arrival := port.receive()):
            instance.take(arrival.frame, arrival.at_ns)
        else:
            instance.admit_background()


def main() -> None:
    port = Port()
    gc.freeze()
    with contextlib.suppress(ChannelClosed, ConnectionError, FileNotFoundError):
        serve(Channel.connect(sys.argv[1], "vnf", sys.argv[2]), port)


if __name__ == "__main__":
    main()
