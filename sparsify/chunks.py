"""Work through the draws in pieces, so that temporaries stay small, and on several threads."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from numbers import Integral
from pathlib import Path

import joblib

from shrinkzoo.models.blas import blas_limit

_ELEMENTS = 500_000


def check_cores(cores: int | None) -> int:
    """The number of threads to use."""
    if cores is None:
        return _available_cores()
    if isinstance(cores, bool) or not isinstance(cores, Integral) or cores < 1:
        raise ValueError(f"cores must be a whole number of at least 1, or None for all; got {cores!r}.")
    return int(cores)


def _available_cores() -> int:
    """As ``models/cores.py`` counts them: within the affinity mask, every CPU quota, and Slurm's share."""
    slurm = [os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")]
    counts = [joblib.cpu_count(), *[int(text) for text in slurm if text.isdecimal() and int(text)][:1]]
    lines: list[str] = []
    with suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            folder = Path("/sys/fs/cgroup", "cpu" if controllers else "", group)
            with suppress(OSError, ValueError):  # No such group, or the word "max".
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                counts += [math.ceil(quota / period)] if quota > 0 else []
    return min(counts)


def for_chunks(work: Callable[[slice], None], draws: int, elements_per_draw: int, cores: int) -> None:
    """Call ``work`` on slices that cover the draws. The slices do not depend on ``cores``."""
    step = max(1, _ELEMENTS // elements_per_draw)
    chunks = [slice(first, min(first + step, draws)) for first in range(0, draws, step)]
    if cores == 1 or len(chunks) == 1:
        for rows in chunks:
            work(rows)
        return
    with blas_limit(1), ThreadPoolExecutor(cores) as pool:
        # An error or Ctrl-C here cancels the chunks that have not begun.
        list(pool.map(work, chunks))
