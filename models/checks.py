"""Checks of scalar arguments."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, TypeAlias

Check: TypeAlias = Callable[[Any, str], None]
"""Raises unless a value suits the argument of that name."""


def check_number(value: object, name: str, lower: float = 0.0, upper: float = math.inf) -> None:
    """Require a number strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not lower < float(value) < upper:
        wanted = f"between {lower:g} and {upper:g}" if upper < math.inf else f"finite and above {lower:g}"
        raise ValueError(f"{name} must be {wanted if lower > -math.inf else 'finite'}, got {value!r}.")


def check_pair(value: object, name: str) -> None:
    """Require the two positive parameters of a hyperprior."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name} must be a pair of positive numbers, got {value!r}.")
    for element in value:
        check_number(element, f"Each element of {name}")


def check_count(value: object, name: str, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value!r}.")


def check_flag(value: object, name: str) -> None:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, got {value!r}.")


def check_fields(owner: object, **checks: Check) -> None:
    """Check the fields of a frozen dataclass. Lists become tuples, to keep it hashable."""
    for field, check in checks.items():
        value = getattr(owner, field)
        check(value, f"{type(owner).__name__}'s {field}")
        if isinstance(value, list):
            object.__setattr__(owner, field, tuple(value))


def optional(check: Check) -> Check:
    """The same check, with None allowed."""
    return lambda value, name: None if value is None else check(value, name)
