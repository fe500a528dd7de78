"""Describe a run: the network, the instances, the requests and the orchestrator's settings."""

from .loader import load_scenario
from .scenario import Scenario
from .spec.yaml_file import ScenarioError

__all__ = ["Scenario", "ScenarioError", "load_scenario"]
