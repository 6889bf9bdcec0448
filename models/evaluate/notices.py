"""Carry the warnings of a backtest's fits to the user, each once however many origins raise it."""

import inspect
import sys
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

_MESSENGERS = ("warnings", "_py_warnings", "shrinkzoo.models.notices", __name__)


class Notice(NamedTuple):
    """A warning as plain data, which any process can send and a folder can keep."""

    message: str
    classes: Sequence[str]
    """Its category and that one's bases, as ``module:name``."""
    filename: str
    line: int
    """With the filename, where the warning points: often at the user's call."""
    source: str
    """The place that raised it, as ``module:line``. With the category, this tells warnings apart."""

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

    def _install(self, usual: Callable[..., None]) -> None:
        def show(
            message: Warning | str, category: type[Warning], filename: str, line: int, *rest: object
        ) -> None:
            if records := self.records.get(threading.get_ident()):
                classes = [f"{base.__module__}:{base.__name__}" for base in category.__mro__]
                source = getattr(message, "_shrinkzoo_source", None) or _source()
                records[-1].append(Notice(str(message), classes, filename, line, source))
            else:
                usual(message, category, filename, line, *rest)

        warnings.showwarning = show  # type: ignore[assignment]


def _source() -> str:
    """The place that is raising a warning. Python shows a warning before the call that raises it returns."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") in _MESSENGERS:
        frame = frame.f_back
    return f"{frame.f_globals.get('__name__')}:{frame.f_lineno}" if frame else ""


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
    """Raise each warning again as it first came. ``notices`` is by model and origin, in order of time."""
    kinds: dict[tuple[str, str], dict[tuple[str, str], Notice]] = defaultdict(dict)
    for place, own in notices.items():
        for notice in own:
            kinds[notice.classes[0], notice.source].setdefault(place, notice)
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
        vars(warning)["_shrinkzoo_source"] = first.source  # For a backtest inside another's model function.
        warnings.warn_explicit(warning, type(warning), first.filename, first.line)
