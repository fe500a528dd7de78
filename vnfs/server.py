"""The process in a VNF container: `server CONTROL_SOCKET NAME`. It ends when its run does."""

import contextlib
import gc
import sys
from time import monotonic_ns

from .channel import Channel, ChannelClosed, Note
from .instance import VnfInstance
from .port import Port

INTERFACE = "data0"
HEARTBEAT_NS = 250_000_000


def serve(channel: Channel, port: Port) -> None:
    notes: list[Note] = []
    while not notes:
        channel.wait(None)
        notes = channel.receive()
    instance = VnfInstance(notes.pop(0), monotonic_ns, lambda frame: port.send(frame, INTERFACE))
    heartbeat_ns = 0
    while True:
        for note in notes:
            instance.obey(note)
        if instance.has_news() or monotonic_ns() >= heartbeat_ns:
            instance.count_overflow(port.overflowed())
            channel.send("state", **instance.report())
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
