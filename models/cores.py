"""How many cores this process may use. ``sparsify/chunks.py`` must count them alike."""

import math
import os

import joblib

from .cgroups import folders, positive, read


def available_cores() -> int:
    """The least of what the affinity mask, every CPU quota above the process, and Slurm allow."""
    slurm = positive(os.environ.get("SLURM_CPUS_PER_TASK")) or positive(os.environ.get("SLURM_CPUS_ON_NODE"))
    counts = [joblib.cpu_count(), slurm]
    for folder in folders("cpu"):  # joblib reads the quota of the root alone.
        quota, _, period = read(folder / "cpu.max").partition(" ")
        quota, period = (
            quota or read(folder / "cpu.cfs_quota_us"),
            period or read(folder / "cpu.cfs_period_us"),
        )
        if positive(quota) and positive(period):
            counts.append(math.ceil(int(quota) / int(period)))
    return min(filter(None, counts))
