"""Compile the few loops that decide the speed of a run, with Numba.

A compiled function allocates nothing: it works on the arrays that it is given.
"""

from .caching import compiling_meanwhile
from .functions import compiled, direct, inner, optional, record
from .references import by_reference

__all__ = ["by_reference", "compiled", "compiling_meanwhile", "direct", "inner", "optional", "record"]
