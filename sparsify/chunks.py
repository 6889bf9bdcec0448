"""Work through the draws in pieces, so that temporaries stay small, and on several threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ..models.blas import blas_limit
from ..models.checks import check_count
from ..models.cores import available_cores

_ELEMENTS = 500_000


def check_cores(cores: int | None) -> int:
    """The number of threads to use."""
    if cores is None:
        return available_cores()
    check_count(cores, "cores", 1)
    return int(cores)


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
