"""Advance the chains in threads, a fraction of a second at a time."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..notices import SamplingWarning, warn
from ..progress import progress_bar
from .chain import Chain
from .settings import Settings
from .store import Store, some_draws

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


Run = Callable[[list[Callable[[], None]]], None]
"""Does some jobs, in the threads."""


class Round(NamedTuple):
    """From sweep number `sweep`, `size` draws of `thin` sweeps each. Without a `first`, none is kept."""

    sweep: int
    thin: int
    size: int
    first: int | None


def _run_rounds(
    advance: Callable[[Run, Round], None], settings: Settings, longest: int, remark: str = ""
) -> int:
    """Returns how many draws each chain has: all, unless the user interrupted."""
    options, draws, cores = settings.options(), settings.draws, settings.cores
    tune, thin = options["tune"], options["thin"]
    description = f"Sampling {settings.chains} chain{'s' * (settings.chains > 1)}{remark}"
    with (
        ThreadPoolExecutor(cores) as pool,
        progress_bar(description, tune + draws * thin, show=settings.progressbar, unit="sweeps") as update,
        _interruptions() as interrupted,
    ):

        def run(jobs: list[Callable[[], None]]) -> None:
            list((pool.map if cores > 1 else map)(lambda job: job(), jobs))

        sweep, done, batch = 0, 0, 4
        while done < draws and not interrupted.is_set():
            began = time.perf_counter()
            if sweep < tune:
                now = Round(sweep, min(batch, tune - sweep), 1, None)
            else:
                now = Round(sweep, thin, min(max(batch // thin, 1), draws - done, longest), done)
                done += now.size
            advance(run, now)
            sweep += now.size * now.thin
            batch = max(
                1, int(now.size * now.thin * min(8.0, _ROUND_SECONDS / (time.perf_counter() - began)))
            )
            update(sweep)
    return done


def check_finished(done: int, settings: Settings) -> None:
    if not done:
        raise KeyboardInterrupt("Interrupted while tuning, before any draw was kept.")
    if done < settings.draws:
        warn(SamplingWarning, f"Interrupted: the result has {done} of {settings.draws} draws in each chain.")


def run_chains(
    chains: Sequence[Chain], store: Store, settings: Settings, thins: Mapping[int, int], remark: str = ""
) -> int:
    """Fill the store, for the units that have a thin. Returns how many draws each chain has."""
    scratch, tune = [chain.scratch() for chain in chains], settings.options()["tune"]
    # The longest jobs go first, so that the threads finish together.
    jobs = sorted(
        product(range(len(chains)), thins), key=lambda job: -thins[job[1]] * chains[0].sizes[job[1]]
    )
    some = list(thins) if len(thins) < len(chains[0].sizes) else None
    chains[0].advance(0, scratch[0], 0, 0)  # Compile here, where Ctrl-C works as usual.

    def advance(run: Run, now: Round) -> None:
        if (first := now.first) is None:
            run([partial(chains[c].advance, unit, scratch[c], now.sweep, now.thin) for c, unit in jobs])
        else:
            windows = [store.window(c, first, first + now.size) for c in range(len(chains))]
            run(
                [
                    partial(chains[c].advance, u, windows[c], tune + first * thins[u], thins[u])
                    for c, u in jobs
                ]
            )
        for chain in chains:
            chain.check_finite()
        if first is not None:
            edges = np.unique(np.linspace(0, now.size, -(-settings.cores // len(chains)) + 1).astype(int))
            run(
                [
                    partial(store.close, c, first + low, some_draws(window, slice(low, high)), some)
                    for c, window in enumerate(windows)
                    for low, high in pairwise(edges.tolist())
                ]
            )

    return _run_rounds(advance, settings, store.longest_window, remark)
