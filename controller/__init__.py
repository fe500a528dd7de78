"""Plans to OpenFlow rules. The Ryu app that installs them is in `app`."""

from .rules import Ports, Rule, steering_rules

__all__ = ["Ports", "Rule", "steering_rules"]
