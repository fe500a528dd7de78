"""Pass a named tuple of arrays between compiled functions as one pointer.

Numba passes a tuple by value, with seven words for each array in it. With twenty arrays, copying those words
is most of the code that has to be compiled.
"""

from typing import Any, TypeVar
from zlib import crc32

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

_Tuple = TypeVar("_Tuple", bound=tuple[Any, ...])


def by_reference(fields: _Tuple) -> _Tuple:
    """In compiled code, the result has only the tuple's attributes, and lasts until the caller returns."""
    return fields


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        # A short name keeps the names of the compiled functions short too.
        super().__init__(f"Reference[{target.instance_class.__name__}, {crc32(target.name.encode()):x}]")


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@type_callable(by_reference)  # type: ignore[untyped-decorator]
def _type_of_result(context: Any) -> Any:
    return lambda fields: _Reference(fields)


@lower_builtin(by_reference, types.BaseNamedTuple)  # type: ignore[untyped-decorator]
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.alloca_once_value(builder, arguments[0])


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.target[kind.target.fields.index(name)] if name in kind.target.fields else None


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _load(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name)))
