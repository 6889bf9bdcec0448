"""Posterior draws as conditions leave them: some repeated, others dropped, and some of their values moved."""

from collections.abc import Mapping

import numpy as np

from ..components.gaps.labels import MISSING
from ..kinds import Floats, Integers, Rows
from .draws import Draws
from .numbers import Numbers

_PRECISION = "precision"


class Revised(Draws):
    """Some of the `draws`, with `shifts` (S, .) on variables of theirs, which are the same at every date.

    The shift of a precision matrix is that of the logs of its diagonal.
    """

    def __init__(self, draws: Draws, chosen: Integers, shifts: Mapping[str, Floats]) -> None:
        vars(self).update(vars(draws))
        self.source, self.count, self.shifts = draws.source[chosen], len(chosen), shifts
        self.filled = draws.missing[self.source] if draws.design.has_gaps else np.empty((self.count, 0))
        """Each one's own missing values (S, gaps)."""
        self.filled += shifts.get(MISSING, 0.0)

    def missing_in(self, rows: Rows) -> Floats:
        return self.filled[rows]

    def read(self, name: str, rows: Rows, position: int | None = None) -> Floats:
        values = super().read(name, rows, position)
        if name not in self.shifts:
            return values
        if name != _PRECISION:
            return values + self.shifts[name][rows]
        scale = np.exp(self.shifts[name][rows] / 2)
        return scale[:, :, None] * values * scale[:, None]


class Smoothing:
    """A normal distribution around each draw's coefficients, variances and missing values at the last date.

    Their mixture has the mean and covariance of the draws in the `pool` (West 1993), and reaches values that
    no draw has. The normal distributions supply the `share` of that covariance. What is linear in the
    missing values can be smoothed with them, as `further` variables.
    """

    def __init__(self, draws: Draws, pool: Integers, further: Mapping[str, Floats], share: float) -> None:
        self.share = share
        names = ["beta", *(draws.volatility.paths or [_PRECISION])]
        values = {name: draws.read(name, slice(None), draws.last) for name in names} | dict(further)
        if _PRECISION in values:
            values[_PRECISION] = np.log(values[_PRECISION].diagonal(axis1=1, axis2=2))
        if draws.design.has_gaps:
            values[MISSING] = draws.missing
        self.names, self.ends = list(values), np.cumsum([own.shape[1] for own in values.values()])
        self.deviations = np.hstack(list(values.values()))
        self.deviations -= self.deviations[pool].mean(axis=0)
        self.root = covariance_root(self.deviations[pool]) * np.sqrt(share)

    def shifts(self, source: Integers, numbers: Numbers) -> dict[str, Floats]:
        """From these draws to a value of their normal distributions."""
        shifts = numbers.standard_normal((len(source), len(self.root))) @ self.root
        shifts -= (1 - np.sqrt(1 - self.share)) * self.deviations[source]
        return dict(zip(self.names, np.hsplit(shifts, self.ends[:-1]), strict=True))


def covariance_root(deviations: Floats) -> Floats:
    """R, with R'R the covariance of some draws (S, n) about zero. It may be singular."""
    return np.asarray(np.linalg.qr(deviations, mode="r")) / np.sqrt(len(deviations))
