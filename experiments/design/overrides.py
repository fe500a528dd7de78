"""Overrides of scenario keys that several studies and searches need."""

from rqsafe.orchestrator import RqSafeCost
from rqsafe.scenarios.sections.vnf_types import BUILT_IN_TYPES


def every_type(keys: str) -> tuple[str, ...]:
    """Replace the section of each built-in type with these keys, written as in `workers: 8`."""
    return tuple(f"vnf_types.{name}={{{keys}}}" for name in BUILT_IN_TYPES)


def cost_overrides(cost: RqSafeCost) -> tuple[str, ...]:
    return tuple(f"orchestrator.cost.{name}={value}" for name, value in cost._asdict().items())
