"""The data of a model: responses, regressors, their scales, and the flat order of the coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..calendars import with_calendar
from ..kinds import Coords, Floats, Index, Integers
from ..periods import future
from .aggregates import Aggregate
from .gaps import Gaps
from .inputs import CheckedTable

SameDate = Literal["responses", "residuals", "none"]
"""What an equation holds of the earlier variables at lag 0."""


class Carried(NamedTuple):
    """A unit of each coefficient in `lag0` takes `mean` from that of the same variable's first lag."""

    lag0: Integers
    lag1: Integers
    mean: Floats


@dataclass(frozen=True, eq=False)
class Design:
    """T dates of M responses and C columns, with n coefficients laid out equation by equation.

    The columns are the intercept, the exogenous regressors, all variables at lag 1, ..., at lag p and,
    unless `same_date` is "none", the first M - 1 variables at lag 0. Then equation i uses the first
    ``n_common + i`` columns, and otherwise all. If a lag-0 coefficient multiplies that variable's residual,
    its column of X is a placeholder.

    The prior sees each response less `own_lag_mean` times its first lag, also where it is a column at lag 0.
    So on that scale, coefficients of zero are the prior's mean.

    Missing values are NaN, in `y` and as lags in `X`. A VAR's are numbered by date and then by variable.
    """

    kind: str
    form: str
    same_date: SameDate
    lags: int
    intercept: bool
    standardize: bool
    time: pd.Index
    variables: tuple[str, ...]
    columns: tuple[str, ...]
    y: Floats
    X: Floats
    y_center: Floats
    y_scale: Floats
    x_center: Floats
    x_scale: Floats
    own_lag_mean: Floats
    aggregates: tuple[Aggregate, ...] = ()
    """With a figure, or NaN, for each fitted date."""
    gaps: Gaps | None = None
    """What sampling a VAR's missing values needs. A result does not keep it."""
    calendar: str = ""

    @cached_property
    def dates(self) -> pd.Index:
        """`time` as the user gave it, to read and print labels by."""
        return with_calendar(self.time, self.calendar)

    @property
    def n_common(self) -> int:
        """Number of columns that every equation uses."""
        return len(self.columns) - (len(self.variables) - 1) * (self.same_date != "none")

    @property
    def first_lag(self) -> int:
        """The first column after the intercept and the exogenous regressors."""
        return self.n_common - self.lags * len(self.variables)

    @property
    def exog_names(self) -> tuple[str, ...]:
        """The columns whose future values a forecast has to be given."""
        return self.columns[self.intercept : self.first_lag]

    @property
    def presample(self) -> Floats:
        """The (lags, M) rows before the first fitted date, oldest first."""
        return self.X[0, self.first_lag : self.n_common].reshape(self.lags, len(self.variables))[::-1]

    @cached_property
    def series(self) -> Floats:
        """The presample and then the fitted dates."""
        return np.vstack([self.presample, self.y])

    @cached_property
    def published(self) -> Floats:
        """The fitted dates as the user gave them: `y`, with the figures of any aggregates."""
        values = self.y.copy()
        for own in self.aggregates:
            values[:, own.variable] = own.figures
        return values

    def publication_weights(self, chosen: Sequence[int]) -> Floats:
        """(dates, chosen, M), oldest first: what is published of those variables, from the latest values."""
        sums = {own.variable: own.weights for own in self.aggregates}
        each = [sums.get(i, np.ones(1)) for i in chosen]
        weights = np.zeros((max(map(len, each)), len(chosen), len(self.variables)))
        for k, (i, own) in enumerate(zip(chosen, each, strict=True)):
            weights[-len(own) :, k, i] = own
        return weights

    @property
    def table(self) -> CheckedTable:
        return CheckedTable("data", self.y, self.variables, self.time, True, self.calendar)

    @cached_property
    def has_gaps(self) -> bool:
        """Whether it is a VAR with missing values. Those of a regression are left out, not drawn."""
        return bool(self.lags and np.isnan(self.series).any())

    @cached_property
    def lag_cells(self) -> Integers:
        """Where each lag in X, lag 0 included, lies in the flattened `series`."""
        cells = np.arange(self.series.size).reshape(self.series.shape)
        blocks = [cells[self.lags - lag : len(cells) - lag] for lag in [*range(1, self.lags + 1), 0]]
        return np.hstack(blocks)[:, : len(self.columns) - self.first_lag]

    def series_with(self, missing: Floats, index: Index = slice(None)) -> Floats:
        """Part of the `series` for each of some draws (..., gaps) of its missing values."""
        absent, known = np.isnan(self.series), self.series[index]
        numbers = (absent.cumsum() - 1).reshape(absent.shape)[index]
        series = np.broadcast_to(known, (*missing.shape[:-1], *known.shape)).copy()
        series[..., absent[index]] = missing[..., numbers[absent[index]]]
        return series

    def completed(self, missing: Floats) -> "Design":
        """With these values (..., gaps). `y`, `X` and their standardised forms get any leading axes."""
        series = self.series_with(missing)
        lags = series.reshape(*missing.shape[:-1], -1)[..., self.lag_cells]
        unlagged = np.broadcast_to(self.X[:, : self.first_lag], (*lags.shape[:-1], self.first_lag))
        X = np.concatenate([unlagged, lags], axis=-1)
        return replace(self, y=series[..., self.lags :, :], X=X, gaps=None)

    @cached_property
    def rough(self) -> "Design":
        """With stand-ins for a VAR's missing values, for scales and checks."""
        return self.completed(self.gaps.stand_in) if self.gaps else self

    @cached_property
    def baseline(self) -> Floats:
        """The fit, (T, M) or (M,), when every coefficient is at the prior's mean."""
        if not self.own_lag_mean.any():
            return self.y_center
        lagged = self.X[..., self.first_lag : self.first_lag + len(self.variables)]
        return self.y_center + self.own_lag_mean * (lagged - self.y_center)

    @cached_property
    def y_std(self) -> Floats:
        """The responses on the scale that the prior sees."""
        return (self.y - self.baseline) / self.y_scale

    @cached_property
    def spread(self) -> Floats:
        """The standard deviation of each response on that scale."""
        return np.nanstd(self.rough.y_std, axis=0)

    @cached_property
    def X_std(self) -> Floats:
        """The columns on the scale that the prior sees."""
        X = (self.X - self.x_center) / self.x_scale
        if self.own_lag_mean.any() and self.same_date != "none":
            X[..., self.n_common :] = self.y_std[..., :-1]
        return X

    @cached_property
    def equation_sizes(self) -> Integers:
        """Number of coefficients in each equation."""
        return self.n_common + np.arange(len(self.variables)) * (self.same_date != "none")

    @cached_property
    def equation_spans(self) -> list[slice]:
        """Where each equation's coefficients lie among all n."""
        ends = np.cumsum(self.equation_sizes).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @cached_property
    def equation_index(self) -> Integers:
        """The equation of each coefficient."""
        return np.repeat(np.arange(len(self.variables)), self.equation_sizes)

    @cached_property
    def by_equation(self) -> Floats:
        """The matrix that sums terms (..., n) into equations (..., M)."""
        return (self.equation_index[:, None] == np.arange(len(self.variables))).astype(float)

    @cached_property
    def column_index(self) -> Integers:
        """The column of X of each coefficient."""
        return np.concatenate([np.arange(size) for size in self.equation_sizes])

    @cached_property
    def lag(self) -> Integers:
        """The lag of each coefficient; -1 for the intercept and exogenous regressors."""
        unlagged = np.full(self.intercept + len(self.exog_names), -1)
        lagged = np.repeat(np.arange(1, self.lags + 1), len(self.variables))
        current = np.zeros(len(self.columns) - self.n_common, dtype=np.int64)
        return np.concatenate([unlagged, lagged, current])[self.column_index]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The name of each coefficient."""
        if self.kind == "regression":
            return self.columns
        pairs = zip(self.equation_index, self.column_index, strict=True)
        return tuple(f"{self.variables[i]} ~ {self.columns[j]}" for i, j in pairs)

    def coefficient_coords(self) -> Coords:
        """The coordinates along ``coefficient``, as xarray's ``coords=`` takes them."""
        regressors = [
            self.columns[j].removesuffix(f".L{lag}")
            for j, lag in zip(self.column_index, self.lag, strict=True)
        ]
        return {
            "coefficient": ("coefficient", np.array(self.labels)),
            "equation": ("coefficient", np.array(self.variables)[self.equation_index]),
            "regressor": ("coefficient", np.array(regressors)),
            "lag": ("coefficient", self.lag),
        }

    def to_user_units(self, beta_std: ArrayLike) -> Floats:
        """Map coefficients (..., n) on standardised data to those on the user's data."""
        beta = self.to_centred(beta_std)
        self._shift_intercepts(beta, 1.0)
        return beta

    def to_standard_units(self, beta: ArrayLike) -> Floats:
        """The inverse of `to_user_units`."""
        beta_std = np.array(beta, dtype=float)
        self._shift_intercepts(beta_std, -1.0)
        if self.own_lag_mean.any():
            lag0, lag1, mean = self.carried
            beta_std[..., lag1] += mean * beta_std[..., lag0]
            beta_std -= self.prior_mean
        beta_std /= self.units
        return beta_std

    def to_centred(self, beta_std: ArrayLike) -> Floats:
        """The coefficients on data that are centred, but in the user's units."""
        beta = np.asarray(beta_std) * self.units
        if self.own_lag_mean.any():
            lag0, lag1, mean = self.carried
            beta += self.prior_mean
            beta[..., lag1] -= mean * beta[..., lag0]
        return beta

    @cached_property
    def prior_mean(self) -> Floats:
        """Of each coefficient, in the user's units."""
        own = (self.lag == 1) & (self.column_index == self.first_lag + self.equation_index)
        return own * self.own_lag_mean[self.equation_index]

    @cached_property
    def carried(self) -> Carried:
        """The lag-0 terms on responses whose own lag has a mean."""
        lag0 = np.flatnonzero((self.lag == 0) & (self.same_date == "responses"))
        mean = self.own_lag_mean[self.column_index[lag0] - self.n_common]
        lag0, mean = lag0[mean != 0], mean[mean != 0]
        return Carried(lag0, lag0 - self.n_common + self.first_lag, mean)

    @cached_property
    def units(self) -> Floats:
        """Each coefficient's factor from standardised data to the user's units."""
        return self.y_scale[self.equation_index] / self.x_scale[self.column_index]

    @cached_property
    def on_residual(self) -> NDArray[np.bool_]:
        """Which coefficients multiply a residual."""
        return (self.lag == 0) & (self.same_date == "residuals")

    @cached_property
    def centers(self) -> Floats:
        """What a unit of each coefficient takes from its intercept. Residuals were never centred."""
        return np.where(self.on_residual, 0.0, self.x_center[self.column_index])

    def _shift_intercepts(self, beta: Floats, sign: float) -> None:
        """Add, in place, what centring took from each intercept. The slopes are in the user's units."""
        if not (self.intercept and self.standardize):
            return
        first = 0
        for center, size in zip(self.y_center, self.equation_sizes, strict=True):
            slopes = slice(first + 1, first + size)
            beta[..., first] += sign * (center - beta[..., slopes] @ self.centers[slopes])
            first += size

    def future_time(self, steps: int) -> pd.Index:
        """The dates of the next ``steps`` periods."""
        return future(self.dates, steps)
