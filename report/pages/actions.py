"""What a run's page shows of the actions of the policy's reviews."""

from typing import NamedTuple

import pandas as pd

from rqsafe.testbed.records.frames import Frame, frames
from rqsafe.testbed.records.reader import Run
from rqsafe.testbed.records.rows import ActionRow

_LISTED = 500
_TEXTS = dict.fromkeys(ActionRow._fields[1:], object)


class ActionHistory(NamedTuple):
    times: Frame  # The `time_ms` and the `kind` of each: move, start, stop or refused.
    unchanged: int
    refusals: Frame  # The first for each action and reason, with their `count`.
    listed: Frame  # The first that were done or refused.


def read_actions(run: Run, early: Frame) -> ActionHistory | None:
    """Without those of the warm-up, and the moves of its requests, whose ids are `early`. None if no more."""
    times, refusals, listed, unchanged = [], [], pd.DataFrame(), 0
    for whole in frames(run, ActionRow) if "actions" in run.summary else ():
        is_early = (whole["action"] == "move") & whole["subject"].isin(early)
        part = whole[(whole["time_ms"] >= run.scenario.warm_up_ms) & ~is_early].astype(_TEXTS)
        unchanged += int((part["outcome"] == "unchanged").sum())
        if (part := part[part["outcome"] != "unchanged"]).empty:
            continue
        is_done = part["outcome"] == "done"
        times.append(part[["time_ms"]].assign(kind=part["action"].where(is_done, "refused")))
        refusals.append(_by_cause(part[~is_done].assign(count=1)))
        listed = pd.concat([listed, part[:_LISTED]])[:_LISTED]
    if not times:
        return ActionHistory(pd.DataFrame(columns=["kind"]), unchanged, listed, listed) if unchanged else None
    causes = _by_cause(pd.concat(refusals)).sort_values("count", ascending=False)
    return ActionHistory(pd.concat(times), unchanged, causes, listed)


def _by_cause(refusals: Frame) -> Frame:
    firsts = dict.fromkeys(("time_ms", "subject", "detail"), "first")
    return refusals.groupby(["action", "reason"], as_index=False).agg(firsts | {"count": "sum"})
