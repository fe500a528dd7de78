"""Any thread may submit a command, and the run's own thread carries out each in turn. Only it commits."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import Empty, Queue
from typing import Any, TypeVar

_Answer = TypeVar("_Answer")


class Refusal(Exception):
    """A call that changed nothing, with its HTTP status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class CommandQueue:
    def __init__(self) -> None:
        # SimpleQueue waits for ever if its timeout runs out during a signal handler.
        self._waiting: Queue[tuple[Callable[[], Any], Future[Any]]] = Queue()
        self._lock = threading.Lock()
        self._is_closed = False

    def ask(self, work: Callable[[], _Answer]) -> Future[_Answer]:
        future: Future[_Answer] = Future()
        with self._lock:
            if self._is_closed:
                raise Refusal(503, "the server is stopping")
            self._waiting.put((work, future))
        return future

    def serve_one(self, timeout_s: float, before: Callable[[], None]) -> None:
        """Wait for work, call `before` whether or not any came, and do it."""
        try:
            work, future = self._waiting.get(timeout=timeout_s)
        except Empty:
            before()
            return
        if not future.set_running_or_notify_cancel():
            return
        try:
            before()
            future.set_result(work())
        except Refusal as refusal:
            future.set_exception(refusal)
        except BaseException as error:
            future.set_exception(Refusal(500, f"the run has ended: {error}"))
            raise

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        while not self._waiting.empty():
            if (future := self._waiting.get()[1]).set_running_or_notify_cancel():
                future.set_exception(Refusal(503, "the server is stopping"))
