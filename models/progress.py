"""One progress bar, for terminals, notebooks and log files."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from tqdm import tqdm


class Update(Protocol):
    def __call__(self, done: int, description: str | None = None) -> None:
        """Say how much is done in all, and perhaps reword the description."""


class _Bar(tqdm):  # type: ignore[type-arg]
    """Without tqdm's monitor thread and its lock between processes, which would outlive the bar."""

    monitor_interval = 0


_Bar.set_lock(threading.RLock())


@contextmanager
def progress_bar(
    description: str, total: int, *, show: bool, done: int = 0, unit: str = ""
) -> Iterator[Update]:
    """Show progress towards `total`, from `done` on, and yield the function that moves it."""
    if not show or sys.stderr is None:
        yield lambda done, description=None: None
        return
    # A log file keeps every redraw, so it gets at most ten: the first, the last and one for each eighth.
    watched = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    seconds, steps = (0.25, 0) if watched else (60, total / 8)
    layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} {unit} [{elapsed}<{remaining}]"
    with _Bar(
        desc=description,
        total=total,
        initial=done,
        unit=unit,
        bar_format=layout,
        mininterval=seconds,
        miniters=steps,
    ) as bar:

        def update(done: int, description: str | None = None) -> None:
            bar.desc = description or bar.desc
            bar.update(done - bar.n)

        yield update
