"""Values that are made for each request, and so only when they are needed."""

from abc import abstractmethod
from collections.abc import Callable, ItemsView, Iterator, KeysView, Mapping, ValuesView
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class cached(Generic[_Value]):
    """As `functools.cached_property`, which takes a lock in Python 3.11, and so four times as long."""

    def __init__(self, find: Callable[[Any], _Value]) -> None:
        self._find, self._name, self.__doc__ = find, find.__name__, find.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> _Value:
        if owner is None:
            return self  # type: ignore[return-value]
        value = owner.__dict__[self._name] = self._find(owner)
        return value


class LazyDict(Mapping[str, _Value]):
    """It offers all that a read-only view of a dict does. A subclass may answer without making the dict."""

    @abstractmethod
    def _make(self) -> dict[str, _Value]: ...

    @cached
    def _whole(self) -> dict[str, _Value]:
        return self._make()

    def __getitem__(self, key: str) -> _Value:
        return self._whole[key]

    def __contains__(self, key: object) -> bool:
        return key in self.keys()

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __reversed__(self) -> Iterator[str]:
        return reversed([*self.keys()])

    def __len__(self) -> int:
        return len(self.keys())

    def __or__(self, other: Mapping[str, _Value]) -> dict[str, _Value]:
        return {**self._whole, **other}

    def __ror__(self, other: Mapping[str, _Value]) -> dict[str, _Value]:
        return {**other, **self._whole}

    def __repr__(self) -> str:
        return repr(self._whole)

    def keys(self) -> KeysView[str]:
        return self._whole.keys()

    def values(self) -> ValuesView[_Value]:
        return self._whole.values()

    def items(self) -> ItemsView[str, _Value]:
        return self._whole.items()

    def copy(self) -> dict[str, _Value]:
        return self._whole.copy()
