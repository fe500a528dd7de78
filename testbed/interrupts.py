"""Keep Ctrl-C out of work that must not be left half done, such as rows that are taken but not written."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def interrupts_postponed(patience_s: float | None = None) -> Iterator[Callable[[], None]]:
    """What would raise KeyboardInterrupt within the block does so at its end, or in the function it gets.

    With `patience_s`, it waits no longer than that, so that code which hangs can still be stopped.
    """
    handlers: dict[int, Callable[[int, Any], object]] = {}
    caught: list[int] = []
    raised: list[BaseException] = []
    alarm = ExitStack()

    def catch(number: int, frame: object) -> None:
        caught.append(number)
        if patience_s is not None and len(caught) == 1:
            alarm.enter_context(_calling_after(patience_s, deliver))

    def deliver() -> None:
        alarm.close()
        while caught:
            number = caught.pop(0)
            try:
                handlers[number](number, None)
            except BaseException as error:
                raised.append(error)
        if raised:  # Each time, since a policy may swallow it, and a library may make another error of it.
            raise raised[0]

    # Only the main thread has handlers, and Windows has no timer to end the patience.
    is_main = threading.current_thread() is threading.main_thread()
    may_postpone = is_main and (patience_s is None or hasattr(signal, "setitimer"))
    try:
        # This swaps the handlers, as children would inherit a signal mask.
        with ExitStack() as restore:
            for number in _SIGNALS if may_postpone else ():
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, catch)
            yield deliver
    finally:
        deliver()


@contextmanager
def _calling_after(delay_s: float, function: Callable[[], None]) -> Iterator[None]:
    """In the main thread, even if that sleeps. The program's own alarm waits meanwhile."""
    timer = signal.setitimer(signal.ITIMER_REAL, delay_s)
    handler = signal.signal(signal.SIGALRM, lambda number, frame: function())
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler or signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, *timer)
