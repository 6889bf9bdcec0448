"""Work through the draws in pieces, so that temporaries stay small, and on several threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral

from threadpoolctl import threadpool_limits

_ELEMENTS = 500_000


def check_cores(cores: int | None) -> int:
    """The number of threads to use."""
    if cores is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(cores, bool) or not isinstance(cores, Integral) or cores < 1:
        raise ValueError(f"cores must be a whole number of at least 1, or None for all; got {cores!r}.")
    return int(cores)


def for_chunks(work: Callable[[slice], None], draws: int, elements_per_draw: int, cores: int) -> None:
    """Call ``work`` on slices that cover the draws. The slices do not depend on ``cores``."""
    step = max(1, _ELEMENTS // elements_per_draw)
    chunks = [slice(first, min(first + step, draws)) for first in range(0, draws, step)]
    if cores == 1 or len(chunks) == 1:
        for rows in chunks:
            work(rows)
        return
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(cores) as pool:
        # An error or Ctrl-C here cancels the chunks that have not begun.
        list(pool.map(work, chunks))
