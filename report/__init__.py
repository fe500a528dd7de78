"""Records, made readable."""

from .charts import draw_study
from .explain import explain_request

__all__ = ["draw_study", "explain_request"]
