"""A run's records, made readable."""

from .explain import explain_request

__all__ = ["explain_request"]
