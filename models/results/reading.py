"""Choose the reader for a result."""

from numbers import Integral

from ..compat import Result, find_group
from .components import is_own
from .fit import Fit
from .own_fit import OwnFit
from .reader import Reader


def read(idata: Result) -> Reader:
    """The reader of a builder's result, or of the result of a user's model."""
    return OwnFit(idata) if is_own(idata) else Fit(idata)


def find_reader(idata: Result) -> Reader | None:
    """The same, or None for a trace that shrinkzoo did not make."""
    constant = find_group(idata, "constant_data")
    if constant is None or not isinstance(constant.attrs.get("shrinkzoo_format"), Integral):
        return None
    return read(idata)
