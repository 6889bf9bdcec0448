"""One progress bar, for terminals, notebooks and log files."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import timedelta
from typing import Protocol

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

_REFRESH_SECONDS = 0.25
_LOG_SECONDS = 60.0


class Update(Protocol):
    def __call__(self, done: int, description: str | None = None) -> None:
        """Say how much is done in all, and perhaps reword the description."""


@contextmanager
def progress_bar(
    description: str, total: int, *, show: bool, done: int = 0, unit: str = ""
) -> Iterator[Update]:
    """Show progress towards `total`, from `done` on, and yield the function that moves it."""
    console = Console(stderr=True)
    progress = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        unit,
        TimeElapsedColumn(),
        console=console,
        refresh_per_second=1 / _REFRESH_SECONDS,
        # Or what the user prints meanwhile would leave the file to which it is piped.
        redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
    )
    task = progress.add_task(description, total=total, completed=done)
    display: AbstractContextManager[Callable[[], None]]
    if not show:
        display = nullcontext(lambda: None)
    elif console.is_jupyter:
        display = _in_notebook(progress)
    elif console.is_interactive and console.file.isatty():  # FORCE_COLOR makes Rich take a file for one.
        display = _in_terminal(progress)
    else:
        display = _in_log(progress, unit)
    with display as refresh:

        def update(done: int, description: str | None = None) -> None:
            progress.update(task, completed=done, description=description)
            refresh()

        yield update


@contextmanager
def _in_terminal(progress: Progress) -> Iterator[Callable[[], None]]:
    with progress:
        yield lambda: None  # Rich redraws from a thread of its own.


@contextmanager
def _in_notebook(progress: Progress) -> Iterator[Callable[[], None]]:
    """One output that is replaced. Rich's own display needs ipywidgets."""
    from IPython.display import display

    output, shown = display(progress.make_tasks_table(progress.tasks), display_id=True), time.monotonic()

    def refresh(after: float = _REFRESH_SECONDS) -> None:
        nonlocal shown
        if time.monotonic() - shown >= after:
            output.update(progress.make_tasks_table(progress.tasks))
            shown = time.monotonic()

    try:
        yield refresh
    finally:
        refresh(after=0)


@contextmanager
def _in_log(progress: Progress, unit: str) -> Iterator[Callable[[], None]]:
    """A line at the end, and before it at most one a minute and one for each tenth of the work."""
    (task,) = progress.tasks
    shown, tenth = time.monotonic(), task.percentage // 10

    def write() -> None:
        count = f"{task.completed:.0f}/{task.total:.0f} {unit}".rstrip()
        elapsed = timedelta(seconds=round(task.elapsed or 0))
        print(f"{task.description}: {count} after {elapsed}", file=progress.console.file, flush=True)

    def refresh() -> None:
        nonlocal shown, tenth
        if tenth < task.percentage // 10 < 10 and time.monotonic() - shown >= _LOG_SECONDS:
            write()
            shown, tenth = time.monotonic(), task.percentage // 10

    try:
        yield refresh
    finally:
        write()
