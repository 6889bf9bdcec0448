"""Choose the reader for a result."""

from ..compat import Result
from .components import is_own
from .description import find_description
from .fit import Fit
from .own_fit import OwnFit
from .reader import Reader


def read(idata: Result) -> Reader:
    """The reader of a builder's result, or of the result of a user's model."""
    return OwnFit(idata) if is_own(idata) else Fit(idata)


def find_reader(idata: Result) -> Reader | None:
    """The same, or None for a trace that shrinkzoo did not make."""
    return None if find_description(idata) is None else read(idata)
