"""The process in a VNF container: `server CONTROL_SOCKET NAME`. It ends when its run does."""

import contextlib
import gc
import sys
from itertools import islice
from time import monotonic_ns

from .channel import Channel, ChannelClosed
from .control import (
    HEARTBEAT_NS,
    NATIVE_REPORT_GAP_NS,
    VNF,
    FunctionFailed,
    FunctionLoaded,
    LoadFunction,
    MeasureFunction,
    SetUpInstance,
    TearDown,
    TornDown,
    VnfOrder,
    VnfReport,
)
from .functions import Function, make_functions
from .instance import VnfInstance
from .own import FunctionError, load_function, measure
from .port import Arrival, Port

_NATIVE_FRAMES = 64  # So many are taken between two jobs at most, so that a flood cannot stop the work.


def await_setup(
    channel: Channel[VnfOrder, VnfReport],
) -> tuple[SetUpInstance, Function | None, list[VnfOrder]]:
    """Load and measure functions as ordered, until the set-up comes.

    Return the set-up, the user's function if one was loaded, and the orders that were read after it.
    """
    own = None
    while True:
        channel.wait(None)
        orders = channel.receive()
        for number, order in enumerate(orders):
            try:
                match order:
                    case SetUpInstance():
                        return order, own, orders[number + 1 :]
                    case LoadFunction():
                        began_ns = monotonic_ns()
                        own = load_function(order.source, order.path, order.name)
                        channel.send(FunctionLoaded(monotonic_ns() - began_ns))
                    case MeasureFunction():
                        function = own or make_functions()[order.function]
                        channel.send(measure(function, order.payloads, order.calls, order.seconds))
            except FunctionError as error:
                channel.send(FunctionFailed(str(error)))


def serve(channel: Channel[VnfOrder, VnfReport], own_port: Port) -> None:
    """Until it is torn down. A standby container gets the socket of its node's dock with the set-up."""
    setup, own, orders = await_setup(channel)
    port = Port(descriptor=channel.descriptors.pop()) if channel.descriptors else own_port
    instance = VnfInstance(setup, monotonic_ns, lambda frame: port.send(frame, setup.interface), own)
    is_native = setup.is_native
    gap_ns, most_frames = (NATIVE_REPORT_GAP_NS, _NATIVE_FRAMES) if is_native else (0, 1)
    reported_ns, arrivals = -HEARTBEAT_NS, list[Arrival]()
    while True:
        # Orders go first, so that no frame is taken before the order that announces it.
        for order in orders:
            if isinstance(order, TearDown):
                channel.send(instance.report())
                if port is not own_port:
                    port.socket.close()
                return channel.send(TornDown())
            instance.obey(order)
        for arrival in arrivals:
            instance.take(arrival.frame, arrival.at_ns)
        if not orders and len(arrivals) < most_frames:  # A frame that is still unread may be older.
            instance.admit_background()
        report_ns = reported_ns + (gap_ns if instance.should_report() else HEARTBEAT_NS)
        if monotonic_ns() >= report_ns:
            instance.count_overflow(port.overflowed())
            channel.send(instance.report())
            reported_ns = monotonic_ns()
            report_ns = reported_ns + HEARTBEAT_NS
        readable = channel.wait((min(instance.next_due_ns(), report_ns) - monotonic_ns()) / 1e9, port.socket)
        instance.release()
        # While a native function ran, more may have come.
        has_frames = is_native or port.socket in readable
        arrivals = [*islice(iter(port.receive, None), most_frames)] if has_frames else []
        orders = channel.receive() if is_native or channel.socket in readable else []


def main() -> None:
    port = Port()
    gc.freeze()  # Later collections then skip all that the imports made, and stay short.
    with contextlib.suppress(ChannelClosed, ConnectionError, FileNotFoundError):
        channel = Channel(sys.argv[1], VNF, sys.argv[2])
        while True:
            serve(channel, port)


if __name__ == "__main__":
    main()
