"""The one way in which a part of the run learns what another part has seen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, ParamSpec

Arguments = ParamSpec("Arguments")


class Topic(Generic[Arguments]):
    """`publish` calls the subscribers, in the order in which they subscribed. Nothing is kept for later."""

    def __init__(self) -> None:
        self._subscribers: tuple[Callable[Arguments, None], ...] = ()

    def subscribe(self, subscriber: Callable[Arguments, None]) -> None:
        self._subscribers += (subscriber,)

    @contextmanager
    def subscribed(self, subscriber: Callable[Arguments, None]) -> Iterator[None]:
        """Subscribe for the length of a block."""
        self.subscribe(subscriber)
        try:
            yield
        finally:
            self._subscribers = tuple(each for each in self._subscribers if each is not subscriber)

    def publish(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        for subscriber in self._subscribers:
            subscriber(*args, **kwargs)


Events = Topic[[str, str, str]]  # For events.csv: the event, its subject and a detail.
