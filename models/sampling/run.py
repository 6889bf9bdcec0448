"""Advance the chains in threads, a fraction of a second at a time."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import numpy as np

from ..progress import progress_bar
from .chain import Chain
from .store import Store, scratch_draws, some_draws

_ROUND_SECONDS = 0.5


@contextmanager
def _interruptions() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that the round under way finishes and no draw is half written."""
    flag = threading.Event()
    if threading.current_thread() is not threading.main_thread() or (
        signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield flag
        return

    def note(*_: object) -> None:
        flag.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield flag
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def run_chains(chains: list[Chain], store: Store, tune: int, thin: int, cores: int, progressbar: bool) -> int:
    """Fill the store, and return how many draws each chain has: all, unless the user interrupted."""
    draws, scratch = store.size[1], [scratch_draws(store.layout) for _ in chains]
    # The largest units go first, so that the threads finish together.
    units = sorted(np.ndindex(len(chains), len(chains[0].sizes)), key=lambda unit: -chains[0].sizes[unit[1]])
    chains[0].advance(0, scratch[0], 0, 0)  # Compile here, where Ctrl-C works as usual.
    description = f"Sampling {len(chains)} chain{'s' * (len(chains) > 1)}"
    with (
        ThreadPoolExecutor(cores) as pool,
        progress_bar(description, tune + draws * thin, show=progressbar, unit="sweeps") as update,
        _interruptions() as interrupted,
    ):

        def run(jobs: list[Callable[[], None]]) -> None:
            list((pool.map if cores > 1 else map)(lambda job: job(), jobs))

        sweep, done, batch = 0, 0, 4
        while done < draws and not interrupted.is_set():
            tuning, began = sweep < tune, time.perf_counter()
            count = 1 if tuning else min(max(batch // thin, 1), draws - done, store.longest_window)
            sweeps = min(batch, tune - sweep) if tuning else thin
            windows = scratch if tuning else [store.window(c, done, done + count) for c in range(len(chains))]
            run([partial(chains[c].advance, unit, windows[c], sweep, sweeps) for c, unit in units])
            for chain in chains:
                chain.check_finite()
            sweep += count * sweeps
            if not tuning:
                edges = np.unique(np.linspace(0, count, -(-cores // len(chains)) + 1).astype(int)).tolist()
                run(
                    [
                        partial(store.close, c, done + low, some_draws(window, slice(low, high)))
                        for c, window in enumerate(windows)
                        for low, high in pairwise(edges)
                    ]
                )
                done += count
            batch = max(1, int(count * sweeps * min(8.0, _ROUND_SECONDS / (time.perf_counter() - began))))
            update(sweep)
    if not done:
        raise KeyboardInterrupt("Interrupted while tuning, before any draw was kept.")
    return done
