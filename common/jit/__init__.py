"""Compile the few loops that decide the speed of a run, with Numba.

A compiled function allocates nothing: it works on the arrays that it is given.
"""

from .arrays import Stock, record
from .caching import compiling_meanwhile
from .functions import compiled, direct, inner, optional
from .references import by_reference

__all__ = [
    "Stock",
    "by_reference",
    "compiled",
    "compiling_meanwhile",
    "direct",
    "inner",
    "optional",
    "record",
]
