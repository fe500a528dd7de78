"""Share the host's cores among instances that really burn their service time."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rqsafe.orchestrator.model.resources import Instance
from rqsafe.testbed.errors import PrerequisiteError

from .priority import cores

_LEAST_QUOTA_US, _LEAST_PERIOD_US = 1000, 2000  # The kernel allows no smaller quota.
_LEAST_CORES, _MOST_CORES = 0.05, 0.9  # For one instance, which is one thread.
_FOR_JOBS = 0.8  # Of a quota. The rest is for the instance's own reading and reporting.
_ROUNDING = 1e-9
_PERIOD_MS = 0.1  # The longest that a quota's period may be in model time, as a throttled instance stalls.


class Quota(NamedTuple):
    cores: float
    cpu_share: float  # The part of its service time that a job must burn.

    @property
    def period_us(self) -> int:
        return max(_LEAST_PERIOD_US, math.ceil(_LEAST_QUOTA_US / self.cores))

    @property
    def quota_us(self) -> int:
        return max(_LEAST_QUOTA_US, round(self.period_us * self.cores))

    @property
    def least_time_scale(self) -> int:
        return math.ceil(self.period_us / 1000 / _PERIOD_MS)


def share_cores(instances: Mapping[str, Instance]) -> dict[str, Quota]:
    """Half of the cores, in proportion to the instances' `cpu`. The other half runs the network."""
    cpus = {key: each.type.cpu for key, each in instances.items() if each.type.cpu}
    if not cpus:
        return {}
    usable = max(1, len(cores()) // 2)
    cores_per_cpu = min(usable / sum(cpus.values()), _MOST_CORES / max(cpus.values()))
    if cores_per_cpu * cpus[smallest := min(cpus, key=cpus.__getitem__)] < _LEAST_CORES - _ROUNDING:
        raise PrerequisiteError(
            f"cannot use real CPU: {len(cpus)} instances share {usable} of this host's cores, which leaves "
            f"{smallest!r} {cores_per_cpu * cpus[smallest]:.1%} of one, and it needs {_LEAST_CORES:.0%}; "
            "use fewer instances, or leave out --cpu real"
        )
    return {
        key: Quota(cores_per_cpu * cpu, _FOR_JOBS * cores_per_cpu * cpu / instances[key].type.workers)
        for key, cpu in cpus.items()
    }
