"""How to emulate. These belong to the machine, so they are no part of a scenario."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class EmulationOptions:
    runtime: Literal["docker", "process"] = "docker"
    time_scale: float | None = None  # Wall ms for one model ms. Left out, calibration chooses it.
    datapath: Literal["auto", "kernel", "userspace"] = "auto"
    pcap: bool = False
    # Whether VNFs wait a drawn service time out, burn it, or take as long as their functions do.
    cpu: Literal["modelled", "real", "native"] = "modelled"

    def __post_init__(self) -> None:
        if self.runtime not in ("docker", "process"):
            raise ValueError(f"the runtime is 'docker' or 'process', not {self.runtime!r}")
        if self.datapath not in ("auto", "kernel", "userspace"):
            raise ValueError(f"the datapath is 'auto', 'kernel' or 'userspace', not {self.datapath!r}")
        if self.cpu not in ("modelled", "real", "native"):
            raise ValueError(f"cpu is 'modelled', 'real' or 'native', not {self.cpu!r}")
        if self.cpu == "native" and self.time_scale not in (None, 1):
            raise ValueError("native functions run at real speed, so leave the time scale out")
        if self.cpu == "real" and self.runtime != "docker":
            raise ValueError("real CPU needs the quotas of the runtime 'docker'")
        if self.time_scale is not None and not 0.01 <= self.time_scale <= 10_000:
            raise ValueError(f"the time scale must be from 0.01 to 10000, not {self.time_scale:g}")
