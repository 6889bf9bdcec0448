"""Carry the warnings of a backtest's fits to the user, once for each kind."""

import re
import sys
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

# Two warnings are of one kind if so many words agree at the start, numbers and quoted names apart.
_WORDS = 8


class Notice(NamedTuple):
    """A warning as plain data, which any process can send and a folder can keep."""

    message: str
    classes: Sequence[str]
    """Its category and that one's bases, as ``module:name``."""
    filename: str
    line: int

    def kind(self) -> tuple[str, ...]:
        """What it shares with the same warning from another origin."""
        masked = re.sub(r"""\[.*?\]|(?<!\w)'.*?'|".*?"|[-+]?\d[\d.,]*(e[-+]?\d+)?""", "#", self.message)
        return self.classes[0], *masked.split()[:_WORDS]

    def category(self) -> type[Warning]:
        """The nearest of its classes that this process knows."""
        names = (name.partition(":") for name in self.classes)
        return next(filter(None, (getattr(sys.modules.get(module), name, None) for module, _, name in names)))


class _Router:
    """Stands in for `warnings.showwarning` while any thread records; `catch_warnings` cannot be shared."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.records: dict[int, list[list[Notice]]] = {}

    def enter(self, record: list[Notice]) -> None:
        with self.lock:
            if not self.records:
                self.saved = warnings.catch_warnings()
                self.saved.__enter__()
                self._install(warnings.showwarning)
            self.records.setdefault(threading.get_ident(), []).append(record)
            # Last, so that the user's filters hold. Any change also makes Python forget what it has shown.
            warnings.simplefilter("always", append=True)

    def leave(self) -> None:
        with self.lock:
            self.records[thread := threading.get_ident()].pop()
            if not self.records[thread]:
                del self.records[thread]
            if not self.records:
                self.saved.__exit__(None, None, None)

    def _install(self, usual: Any) -> None:
        def show(message: Any, category: type[Warning], filename: str, line: int, *rest: Any) -> None:
            if records := self.records.get(threading.get_ident()):
                classes = [f"{base.__module__}:{base.__name__}" for base in category.__mro__]
                records[-1].append(Notice(str(message), classes, filename, line))
            else:
                usual(message, category, filename, line, *rest)

        warnings.showwarning = show  # type: ignore[assignment]


_ROUTER = _Router()


@contextmanager
def recorded() -> Iterator[list[Notice]]:
    """Collect this thread's warnings instead of showing them."""
    record: list[Notice] = []
    _ROUTER.enter(record)
    try:
        yield record
    finally:
        _ROUTER.leave()


def pass_on(notices: Mapping[tuple[str, str], Sequence[Notice]], origins: int) -> None:
    """Raise the first warning of each kind again. ``notices`` is by model and origin, in order of time."""
    kinds: dict[tuple[str, ...], dict[tuple[str, str], Notice]] = defaultdict(dict)
    for place, own in notices.items():
        for notice in own:
            kinds[notice.kind()].setdefault(place, notice)
    for found in kinds.values():
        (model, origin), first = next(iter(found.items()))
        models = [name for name, _ in found]
        counts = ", ".join(
            f"{models.count(name)} of {origins} origins for {name!r}" for name in dict.fromkeys(models)
        )
        message = f"{first.message}\nThe backtest met this at {counts}; above is {model!r} at {origin}."
        try:
            warning = first.category()(message)
        except TypeError:  # A category that takes other arguments.
            warning = UserWarning(message)
        warnings.warn_explicit(warning, type(warning), first.filename, first.line)
