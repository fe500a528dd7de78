"""Turn a run's or a study's records into text, figures and HTML pages."""

from .explain import explain_request
from .writing import write_report

__all__ = ["explain_request", "write_report"]
