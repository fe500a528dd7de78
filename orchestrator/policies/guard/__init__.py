"""`rq-guard`: accept only what will be delivered, and keep the promises already made."""

from .policy import RqGuard

__all__ = ["RqGuard"]
