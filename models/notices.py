"""Warnings about data, attributed to the user's own line, and plain messages."""

import inspect
import logging
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


def warn(message: str) -> None:
    """Warn at the first caller outside this package, however deep the check lies."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def say(message: str) -> None:
    """At the lowest level that Python shows unasked."""
    logging.getLogger("shrinkzoo").warning(message)
