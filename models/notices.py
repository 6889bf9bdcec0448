"""The classes of warnings, and plain messages."""

import inspect
import logging
import warnings


class ShrinkzooWarning(UserWarning):
    """The base class of all our warnings.

    Examples
    --------
    >>> warnings.simplefilter("error", models.ShrinkzooWarning)
    """


class DataWarning(ShrinkzooWarning):
    """The data were read or treated in a way that you should check."""


class SamplingWarning(ShrinkzooWarning):
    """The draws may not represent the posterior: chains have not converged, are stuck or were interrupted."""


class AccuracyWarning(ShrinkzooWarning):
    """An answer rests on too few draws, or is decided by extreme ones."""


class IdentificationWarning(ShrinkzooWarning):
    """The restrictions or the instrument identify the shocks poorly, or not in all draws."""


class IncompleteWarning(ShrinkzooWarning):
    """Something that you may expect is missing from the result."""


def warn(category: type[ShrinkzooWarning], message: str) -> None:
    """Warn at the first caller outside this package, however deep the check lies."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("shrinkzoo."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def say(message: str) -> None:
    """At the lowest level that Python shows unasked."""
    logging.getLogger("shrinkzoo").warning(message)
