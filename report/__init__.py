"""Records, made readable."""

from .explain import explain_request
from .writing import write_report

__all__ = ["explain_request", "write_report"]
