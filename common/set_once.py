"""A base for objects that are shared with users' code, which must not change them."""


class SetOnce:
    """An attribute keeps its first value."""

    def __setattr__(self, name: str, value: object) -> None:
        if hasattr(self, name):
            self.__delattr__(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a {type(self).__name__} is read-only, so its {name!r} stays")
