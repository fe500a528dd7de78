"""What a policy's review may ask for."""

from dataclasses import dataclass

from .plan import Plan


@dataclass(frozen=True)
class Move:
    """Give an active request another plan. The packets that are under way finish on the old one."""

    request_id: str
    plan: Plan


@dataclass(frozen=True)
class Start:
    """Start an instance, or keep one that runs. Either way it runs until a `Stop`."""

    instance_id: str


@dataclass(frozen=True)
class Stop:
    """Place nothing more on an instance, and stop it once its requests and its jobs have left."""

    instance_id: str


Action = Move | Start | Stop


def name_of(action: Action) -> tuple[str, str]:
    """Its kind and its subject, as the records have them."""
    if isinstance(action, Move):
        return "move", action.request_id
    return "start" if isinstance(action, Start) else "stop", action.instance_id
