"""Many runs: studies, their statistics, and training."""

from .errors import StudyError
from .study import StudyResult, run_study
from .training import TrainingError, train_model

__all__ = ["StudyError", "StudyResult", "TrainingError", "run_study", "train_model"]
