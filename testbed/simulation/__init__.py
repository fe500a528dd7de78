"""The packet-level, discrete-event back end."""

from .simulator import Simulator

__all__ = ["Simulator"]
