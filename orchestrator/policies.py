"""The built-in policies by name."""

from collections.abc import Callable

from .plan import Policy
from .rq_safe import RqSafe

POLICIES: dict[str, Callable[[], Policy]] = {"rq-safe": RqSafe}
