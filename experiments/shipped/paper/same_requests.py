"""Compare variants on the same requests.

A run's mean delay covers only the requests that got a complete plan. A variant that rejects the hard ones
sooner, as screening does, would seem the faster for it.
"""

import math
from collections.abc import Sequence
from typing import Any

from rqsafe.experiments.design.part import UNITS
from rqsafe.experiments.design.tables import Frame, paired

_GROUP = ["topology", *UNITS]
_RUN = [*_GROUP, "variant"]
_FIGURES = ["delay_ms", "queue_ms", "budget_use"]
# The summary's means of those figures: over all complete plans, and over the accepted ones.
OF_PLANS = ("planned_ms_mean", "planned_queue_ms_mean", "planned_budget_use_mean")
_OF_ACCEPTED = ("predicted_ms_mean", "predicted_queue_ms_mean", "budget_use_mean")


def requests_of(runs: Frame, requests: Frame) -> Frame:
    """A row for each request of each of these runs, with the run's labels."""
    return runs[["run", *_RUN]].merge(requests, on="run")


def shared_means(runs: Frame, requests: Frame, flag: str, figures: Sequence[str]) -> Frame:
    """Each run's means over the requests that have `flag` in every variant, and the number of others."""
    rows = requests_of(runs, requests)
    rows = rows[rows.groupby([*_GROUP, "number"])[flag].transform("min") > 0]
    groups = rows.astype(dict.fromkeys(figures, float)).groupby(_RUN)
    shared = runs[_RUN].join(groups[list(figures)].mean().assign(kept=groups.size()), on=_RUN)
    return shared[list(figures)].assign(left_out=runs["arrivals"] - shared["kept"].fillna(0))


def on_same_requests(runs: Frame, requests: Frame) -> Frame:
    """The runs, with their planned means taken over the requests that every variant planned."""
    shared = shared_means(runs, requests, "planned", _FIGURES)
    return runs.assign(**shared.rename(columns=dict(zip(_FIGURES, OF_PLANS, strict=True))))


def on_same_accepted(runs: Frame, requests: Frame) -> Frame:
    """The runs, with their predicted means taken over the requests that every variant accepted.

    A study does not keep each request's measured delay, so that mean is blank.
    """
    shared = shared_means(runs, requests, "accepted", _FIGURES)[_FIGURES]
    return runs.assign(**shared.set_axis(_OF_ACCEPTED, axis="columns"), measured_ms_mean=math.nan)


def differences(runs: Frame, requests: Frame, reference: str, by: Sequence[str] = ()) -> Frame:
    """Each other variant less the reference, in every metric."""
    return paired(on_same_accepted(runs, requests), "variant", reference, UNITS, by)


def count_left_out(runs: Frame) -> int:
    """Each request counts once, and not once for each variant."""
    return int(runs.drop_duplicates(_GROUP)["left_out"].sum())


def left_out_rows(runs: Frame, requests: Frame) -> list[dict[str, Any]]:
    """For each network and workload, how many requests some variant did not plan, or did not accept."""
    counts = runs.assign(
        requests=runs["arrivals"],
        not_planned_by_all=shared_means(runs, requests, "planned", ())["left_out"],
        not_accepted_by_all=shared_means(runs, requests, "accepted", ())["left_out"],
    ).drop_duplicates(_GROUP)
    totals = counts.groupby(["topology", "workload"], sort=False)[
        ["requests", "not_planned_by_all", "not_accepted_by_all"]
    ].sum()
    return list(totals.astype(int).reset_index().to_dict("records"))
