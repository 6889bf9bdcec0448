"""How many cores this process may use."""

import math
import os
from pathlib import Path

import joblib

from .cgroups import folders, positive, read


def available_cores() -> int:
    """The least of what the affinity mask, every CPU quota above the process, and Slurm allow."""
    # joblib knows the mask and a container's quota, but not that of a service or a job, nor Slurm.
    slurm = positive(os.environ.get("SLURM_CPUS_PER_TASK")) or positive(os.environ.get("SLURM_CPUS_ON_NODE"))
    return min(filter(None, [joblib.cpu_count(), slurm, *map(_quota, folders("cpu"))]))


def _quota(folder: Path) -> int | None:
    """A control group's quota in cores, if it has one."""
    quota, _, period = read(folder / "cpu.max").partition(" ")
    if not quota:  # Version 1.
        quota, period = read(folder / "cpu.cfs_quota_us"), read(folder / "cpu.cfs_period_us")
    return math.ceil(int(quota) / int(period)) if positive(quota) and positive(period) else None
