"""Terms that the user fixes at zero, or exempts from shrinkage, by label."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..data import Design
from ..kinds import Tensor
from ..priors import PriorKernel, Ridge, Scope

Marks = NDArray[np.bool_]

UNSHRUNK = Ridge(1000.0)
_DRIFT = " (drift)"


@dataclass(frozen=True, repr=False)
class Zero(Ridge):
    """A point mass."""

    def __repr__(self) -> str:
        return "Zero()"

    def build(self, scope: Scope) -> Tensor:
        return 0.0 * scope.normal(0.0)

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return Ridge._kernel(-np.inf)


class Restrictions(NamedTuple):
    """Each marks coefficients."""

    fixed_at_zero: Marks
    """Both the constant part and the drift."""
    without_drift: Marks
    unshrunk: Marks
    """The constant part."""

    def variables(self) -> dict[str, Marks]:
        """Those that a result records."""
        return {name: marks for name, marks in self._asdict().items() if marks.any()}


def restrictions_of(design: Design, zeros: object, unshrunk: object, drifting: bool) -> Restrictions:
    zeros, unshrunk = _patterns(zeros, "zeros"), _patterns(unshrunk, "unshrunk")
    steady = [pattern.removesuffix(_DRIFT) for pattern in zeros if pattern.endswith(_DRIFT)]
    if steady and not drifting:
        raise ValueError(
            f"zeros names the drift of {steady[0]!r}, but this model's coefficients are constant."
        )
    if any(pattern.endswith(_DRIFT) for pattern in unshrunk):
        raise ValueError("unshrunk is for constant parts. To loosen the drifts, give a drift_prior.")
    zero = _matches(design, [pattern for pattern in zeros if not pattern.endswith(_DRIFT)], "zeros")
    found = Restrictions(
        zero, zero | _matches(design, steady, "zeros"), _matches(design, unshrunk, "unshrunk")
    )
    _check(design, found, drifting)
    return found


def _patterns(given: Any, argument: str) -> list[str]:
    patterns = [] if given is None else [given] if isinstance(given, str) else given
    if hasattr(patterns, "items") or not np.iterable(patterns):
        raise TypeError(f"{argument} must be a label or a list of labels, got {given!r}.")
    labels = list(patterns)
    if others := [label for label in labels if not isinstance(label, str)]:
        raise TypeError(f"{argument} must hold labels such as 'gdp ~ rate.L1', got {others[0]!r}.")
    return labels


def _matches(design: Design, patterns: list[str], argument: str) -> Marks:
    """A pattern is a label, perhaps without its lag, or else has wildcards."""
    labels = np.array(design.labels)
    stems = np.where(design.lag < 0, labels, [re.sub(r"\.L\d+$", "", label) for label in labels])
    marks = np.zeros(len(labels), bool)
    for pattern in patterns:
        if not (found := (labels == pattern) | (stems == pattern)).any():
            pairs = zip(labels, stems, strict=True)
            found = np.array(
                [fnmatchcase(label, pattern) or fnmatchcase(stem, pattern) for label, stem in pairs]
            )
        if not found.any():
            raise ValueError(
                f"{argument} names {pattern!r}, which matches no coefficient. They are labelled like "
                f"{design.labels[-1]!r}."
            )
        marks |= found
    return marks


def _check(design: Design, found: Restrictions, drifting: bool) -> None:
    """Refuse what would not be zero, or constant, in the user's units."""
    zero, (lag0, lag1, _) = found.fixed_at_zero, design.carried
    loose = np.zeros(len(zero), bool)
    loose[lag1] = (zero[lag1] & ~zero[lag0]) | (
        drifting & found.without_drift[lag1] & ~found.without_drift[lag0]
    )
    centred = (design.column_index == 0) & design.intercept & design.standardize
    faults = {
        "is in unshrunk too.": zero & found.unshrunk,
        "has a prior mean that is not zero. Leave its variable out of own_lag_mean.": (
            zero & (design.prior_mean != 0)
        ),
        "takes up the centring of the data. Pass intercept=False or standardize=False.": zero & centred,
        "moves with the same variable's term at lag 0, under own_lag_mean in the structural form. Name that "
        "term too, or use form='reduced'.": loose,
    }
    for fault, marks in faults.items():
        if marks.any():
            raise ValueError(f"zeros names {design.labels[marks.argmax()]!r}, which {fault}")
