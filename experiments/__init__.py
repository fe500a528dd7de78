"""Many runs: studies, their statistics, and training. Importing this registers the Gymnasium environments."""

from typing import TYPE_CHECKING

from .environment import PlacementEnv
from .errors import StudyError
from .steps import AgentPolicy
from .training import TrainingError, train_model

if TYPE_CHECKING:
    from .study import StudyResult, run_study
else:
    # They load pandas and SciPy, which a study's workers and an agent do not need.
    def __getattr__(name: str) -> object:
        if name not in ("StudyResult", "run_study"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from . import study

        return getattr(study, name)


__all__ = [
    "AgentPolicy",
    "PlacementEnv",
    "StudyError",
    "StudyResult",
    "TrainingError",
    "run_study",
    "train_model",
]
