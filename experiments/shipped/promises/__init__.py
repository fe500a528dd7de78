"""The shipped study `guard`: which policy delivers what it accepts, and at what cost?"""

from .study import STUDY_NAMES, guard_design

__all__ = ["STUDY_NAMES", "guard_design"]
