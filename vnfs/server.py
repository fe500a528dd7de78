"""The process in a VNF container: `server CONTROL_SOCKET NAME`. It ends when its run does."""

import contextlib
import gc
import sys
from time import monotonic_ns

from .channel import Channel, ChannelClosed
from .control import (
    HEARTBEAT_NS,
    INTERFACE,
    VNF,
    FunctionFailed,
    FunctionLoaded,
    LoadFunction,
    MeasureFunction,
    SetUpInstance,
    VnfOrder,
    VnfReport,
)
from .functions import Function, make_functions
from .instance import VnfInstance
from .own import FunctionError, load_function, measure
from .port import Port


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
                        channel.send(measure(function, order.payload, order.calls, order.seconds))
            except FunctionError as error:
                channel.send(FunctionFailed(str(error)))


def serve(channel: Channel[VnfOrder, VnfReport], port: Port) -> None:
    setup, own, orders = await_setup(channel)
    instance = VnfInstance(setup, monotonic_ns, lambda frame: port.send(frame, INTERFACE), own)
    heartbeat_ns = 0
    while True:
        for order in orders:
            instance.obey(order)
        if instance.should_report() or monotonic_ns() >= heartbeat_ns:
            instance.count_overflow(port.overflowed())
            channel.send(instance.report())
            heartbeat_ns = monotonic_ns() + HEARTBEAT_NS
        readable = channel.wait(
            (min(instance.next_due_ns(), heartbeat_ns) - monotonic_ns()) / 1e9, port.socket
        )
        instance.release()
        # Orders go first, so that no frame is taken before the order that announces it.
        orders = channel.receive() if channel.socket in readable else []
        if orders:
            continue
        if port.socket in readable and (arrival := port.receive()):
            instance.take(arrival.frame, arrival.at_ns)
        else:
            instance.admit_background()


def main() -> None:
    port = Port()
    gc.freeze()  # Later collections then skip all that the imports made, and stay short.
    with contextlib.suppress(ChannelClosed, ConnectionError, FileNotFoundError):
        serve(Channel(sys.argv[1], VNF, sys.argv[2]), port)


if __name__ == "__main__":
    main()
