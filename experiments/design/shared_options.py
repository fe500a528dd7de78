"""The `policy_options` of a study that has both a user's own policy and a built-in one with options."""

from collections.abc import Sequence
from dataclasses import replace

from rqsafe.experiments.execution.jobs import Cell
from rqsafe.orchestrator.policies.registry import OPTIONS
from rqsafe.scenarios import ScenarioError
from rqsafe.scenarios.plugins.policy_source import built_in_of
from rqsafe.scenarios.spec.schema import Problem


def share_options(cells: Sequence[Cell]) -> tuple[list[Cell], list[str]]:
    """The built-in policy gets them only if it can take them all. Either way, a note says so."""
    built_in = {name: built_in_of(name) for name in {cell.policy for cell in cells} if name}
    if all(built_in.values()):
        return list(cells), []
    shared, notes = [], []
    resets: dict[object, tuple[str, ...]] = {}  # Seeds and networks do not change the answer.
    for cell in cells:
        key = cell.source, cell.policy, cell.overrides
        if key not in resets and (policy := built_in.get(cell.policy or "")) and policy in OPTIONS:
            resets[key], note = _reset(cell, policy)
            notes += [note] if note else []
        shared.append(replace(cell, overrides=cell.overrides + resets.get(key, ())))
    return shared, list(dict.fromkeys(notes))


def _reset(cell: Cell, policy: str) -> tuple[tuple[str, ...], str]:
    """The overrides that take the options away if need be, and the note."""
    try:
        given = cell.job().scenario.policy_source.options
    except ScenarioError as error:
        match error.__cause__:
            case Problem(location=("orchestrator", "policy_options", name)):
                note = f"{policy} runs without the shared policy_options, as it cannot take {name!r}."
                return ("orchestrator.policy_options={}",), note
        return (), ""  # The runs will report it.
    changed = ", ".join(name for name, default in OPTIONS[policy].items() if given[name] != default)
    return (
        (),
        changed and f"{policy} takes the shared policy_options too ({changed}); `sweep` sets them apart.",
    )
