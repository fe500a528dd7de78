"""Keep Ctrl-C out of the gap between starting a thing and arranging its end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def interrupts_postponed() -> Iterator[None]:
    """What would raise KeyboardInterrupt within the block does so at its end."""
    caught: list[int] = []
    try:
        # This swaps the handlers, as children would inherit a signal mask. Only the main thread has handlers.
        with ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                    if callable(handler := signal.getsignal(number)):
                        restore.callback(signal.signal, number, handler)
                        signal.signal(number, lambda number, frame: caught.append(number))
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
