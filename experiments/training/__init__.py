"""Train the learned models. Only this package needs PyTorch, and only once training begins."""

from .train import TrainingError, train_model

__all__ = ["TrainingError", "train_model"]
