"""The paper's evaluation, as shipped studies."""

from .catalog import STUDY_NAMES, paper_design

__all__ = ["STUDY_NAMES", "paper_design"]
