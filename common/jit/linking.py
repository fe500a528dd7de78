"""Compile a function that only compiled ones call, without the work that only a call from Python needs.

This is private to Numba, so `pyproject.toml` allows only the releases that we have tested.
"""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core import types
from numba.core.cgutils import normalize_ir_text
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import infer_global

_known: dict[Callable[..., Any], "_Dispatcher"] = {}  # Numba's own references to these are weak.
# By the number of arguments, since Numba would pack any number of them into a tuple.
_NOTHING: dict[int, Callable[..., bool]] = {
    1: lambda a: False,
    2: lambda a, b: False,
    3: lambda a, b, c: False,
    5: lambda a, b, c, d, e: False,
    6: lambda a, b, c, d, e, f: False,
}


def register(function: Callable[..., Any], options: Mapping[str, Any], *, is_optional: bool = False) -> None:
    """Numba's own `register_jitable` would compile the function once for each kind of caller."""
    if function not in _known:
        options = {**options, "nopython": True, "no_cpython_wrapper": True}
        _known[function] = dispatcher = _Dispatcher(function, {}, options, _Compiler)
        if is_optional:
            nothing = _NOTHING[function.__code__.co_argcount]
            dispatcher.left_out = _Dispatcher(nothing, {}, options, _Compiler)
        infer_global(function, types.Dispatcher(dispatcher))


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    left_out: "_Dispatcher | None" = None

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Numba would compile the function anew for each constant that it is given.
        plain = tuple(map(types.unliteral, arguments))
        return CPUDispatcher.get_call_template(self._for(plain), plain, keywords)

    def get_overload(self, arguments: Any) -> Any:
        return CPUDispatcher.get_overload(self._for(arguments), arguments)

    def _for(self, arguments: Any) -> "_Dispatcher":
        is_brief = self.left_out and getattr(arguments[0].target.instance_class, "is_brief", False)
        return self.left_out if is_brief and self.left_out else self


class _Compiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """Each caller takes a copy. Numba would first optimise it and make machine code, at each level."""

    def add_ir_module(self, module: Any) -> None:
        self._final_module.link_in(llvm.parse_assembly(normalize_ir_text(str(module))))

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """Without machine code, there is no place for the function's environment."""
        return SimpleNamespace(set_env=lambda name, environment: None)
