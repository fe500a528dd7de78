"""Many runs: studies, their statistics, and training. Importing this registers the Gymnasium environment."""

from .environment import PlacementEnv
from .errors import StudyError
from .steps import AgentPolicy
from .study import StudyResult, run_study
from .training import TrainingError, train_model

__all__ = [
    "AgentPolicy",
    "PlacementEnv",
    "StudyError",
    "StudyResult",
    "TrainingError",
    "run_study",
    "train_model",
]
