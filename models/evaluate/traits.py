"""Named facts about data, models and draws, which a folder stores and a later run compares.

Unlike a digest, a trait has a tolerance, so it survives the last digits in which machines differ.
"""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kinds import Floats

_NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?(?![\w.])")
_UNSET = re.compile(r", \w+=(None|False)\b")
_GOLDEN = (5**0.5 - 1) / 2


class Trait(NamedTuple):
    """A text that must be equal, and numbers that may each differ by their slack."""

    text: str
    numbers: list[float]
    slack: list[float]
    optional: bool = False
    """Whether the other side may lack this trait."""

    def agrees(self, other: "Trait") -> bool:
        # A field that is None or False in a repr counts as absent, so that a class may gain such fields.
        same_text = _UNSET.sub("", self.text) == _UNSET.sub("", other.text)
        if not same_text or len(self.numbers) != len(other.numbers):
            return False
        slack = np.nan_to_num(np.maximum(self.slack, other.slack), posinf=0.0)
        return bool(np.isclose(self.numbers, other.numbers, rtol=0, atol=slack, equal_nan=True).all())


Traits = dict[str, Trait]


def exact(value: object) -> Trait:
    """Labels, flags and whole numbers."""
    return Trait(_as_text(value), [], [])


def setting(value: object) -> Trait:
    """A value whose numbers count to six digits, since an optimiser may have chosen them."""
    text = _as_text(value)
    numbers = [float(number) for number in _NUMBER.findall(text)]
    return Trait(_NUMBER.sub("#", text), numbers, [1e-6 * abs(number) for number in numbers])


def sketch(values: ArrayLike, tolerance: float = 1e-8) -> Trait:
    """Weighted means of each column's values and of where they are missing. No two rows weigh the same."""
    values = np.asarray(values, float)
    columns = values[:, None] if values.ndim == 1 else values
    finite = np.isfinite(columns)
    weights, known = (1 + scattered(len(columns))) / max(len(columns), 1), np.where(finite, columns, 0.0)
    numbers = np.r_[weights @ known, weights @ ~finite]
    slack = tolerance * np.r_[weights @ np.abs(known), weights @ ~finite]
    return Trait(str(values.shape), numbers.tolist(), slack.tolist())


def estimate(quartiles: Floats, draws: int) -> Trait:
    """The medians of quartiles (3, ...), with room for the Monte Carlo error of a chain that mixes slowly."""
    low, median, high = quartiles.reshape(3, -1)
    sd = (high - low) / 1.35
    return Trait("", median.tolist(), (sd * (0.3 + 12 / np.sqrt(draws)) + 1e-8 * np.abs(median)).tolist())


def optional(trait: Trait) -> Trait:
    return trait._replace(optional=True)


def scattered(count: int, start: int = 1) -> Floats:
    """Distinct numbers spread evenly over [0, 1). NumPy's random streams may change between its versions."""
    return np.arange(start, start + count, dtype=np.float64) * _GOLDEN % 1


def differences(one: Traits, other: Traits) -> list[str]:
    """The names of the traits in which two things differ."""
    return [
        name
        for name, trait in (one | other).items()
        if not (one[name].agrees(trait) if name in one and name in other else trait.optional)
    ]


def from_json(stored: Mapping[str, list[Any]]) -> Traits:
    return {name: Trait(*fields) for name, fields in stored.items()}


def _as_text(value: object) -> str:
    def plain(item: Any) -> object:
        if hasattr(item, "tolist"):
            return item.tolist()
        return dict(item) if hasattr(item, "items") else str(item)

    return json.dumps(value, default=plain, sort_keys=True)
