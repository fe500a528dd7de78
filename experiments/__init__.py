"""Many runs: studies, their statistics, and training."""

from .errors import StudyError
from .steps import AgentPolicy
from .study import StudyResult, run_study
from .training import TrainingError, train_model

__all__ = ["AgentPolicy", "StudyError", "StudyResult", "TrainingError", "run_study", "train_model"]
