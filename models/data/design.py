"""The data of a model: responses, regressors, their scales, and the flat order of the coefficients."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..notices import warn
from ..periods import future
from .inputs import Table, align, as_table, check_finite, check_unique, check_varies, constant_columns

_FEWEST_DATES = 5

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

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
    def baseline(self) -> Floats:
        """The fit, (T, M) or (M,), when every coefficient is at the prior's mean."""
        if not self.own_lag_mean.any():
            return self.y_center
        lagged = self.X[:, self.first_lag : self.first_lag + len(self.variables)]
        return self.y_center + self.own_lag_mean * (lagged - self.y_center)

    @cached_property
    def y_std(self) -> Floats:
        """The responses on the scale that the prior sees."""
        return (self.y - self.baseline) / self.y_scale

    @cached_property
    def X_std(self) -> Floats:
        """The columns on the scale that the prior sees."""
        X = (self.X - self.x_center) / self.x_scale
        if self.own_lag_mean.any() and self.same_date != "none":
            X[:, self.n_common :] = self.y_std[:, :-1]
        return X

    @cached_property
    def equation_sizes(self) -> Integers:
        """Number of coefficients in each equation."""
        return self.n_common + np.arange(len(self.variables)) * (self.same_date != "none")

    @cached_property
    def equation_index(self) -> Integers:
        """The equation of each coefficient."""
        return np.repeat(np.arange(len(self.variables)), self.equation_sizes)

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

    def coefficient_coords(self) -> dict[str, Any]:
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
        return future(self.time, steps)


def regression_design(y: Any, X: Any = None, *, intercept: bool = True, standardize: bool = True) -> Design:
    """Check the data of a regression and lay them out. ``y`` may have missing values."""
    response = as_table(y, "y", "y")
    if len(response.names) != 1:
        raise ValueError(
            f"y must be one series, but has {len(response.names)} columns. For several, use a VAR."
        )
    if response.names == ("y0",):
        response = response._replace(names=("y",))
    return _design(response, X, "X", "regression", "structural", "responses", 0, intercept, standardize)


def var_design(
    data: Any,
    lags: int,
    *,
    form: str,
    same_date: SameDate,
    exog: Any = None,
    intercept: bool = True,
    standardize: bool = True,
) -> Design:
    """Check the data of a VAR and lay them out. The first ``lags`` rows serve only as lags."""
    if isinstance(lags, bool) or not isinstance(lags, Integral) or lags < 1:
        raise ValueError(f"lags must be a whole number of at least 1, got {lags!r}.")
    response = as_table(data, "data", "y")
    if not response.names:
        raise ValueError("data has no columns.")
    return _design(response, exog, "exog", "var", form, same_date, int(lags), intercept, standardize)


def _design(
    response: Table,
    exog: Any,
    argument: str,
    kind: str,
    form: str,
    same_date: SameDate,
    lags: int,
    intercept: bool,
    standardize: bool,
) -> Design:
    for name, flag in (("intercept", intercept), ("standardize", standardize)):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {flag!r}.")
    if exog is None:
        regressors = Table(argument, np.empty((len(response.time), 0)), (), response.time, False)
    else:
        response, regressors = align(response, as_table(exog, argument, "x"))
    regressors = _from_row(regressors, lags)
    _check(response, regressors, lags, intercept)

    values, variables = response.values, response.names
    centered = standardize and intercept
    y_center, y_scale = _moments(values, centered, standardize)
    blocks = [(regressors.names, regressors.values, *_moments(regressors.values, centered, standardize))]
    if intercept:
        blocks.insert(0, (("intercept",), np.ones((len(values) - lags, 1)), np.zeros(1), np.ones(1)))
    for lag in [*range(1, lags + 1), *([0] if same_date != "none" else [])]:
        used = slice(None if lag else -1)
        names = tuple(f"{name}.L{lag}" for name in variables[used])
        blocks.append((names, values[lags - lag : len(values) - lag, used], y_center[used], y_scale[used]))

    columns = tuple(name for block in blocks for name in block[0])
    if not columns:
        raise ValueError("The model has no coefficients. Give X, or use intercept=True.")
    check_unique(columns, f"{argument} and the columns that the model adds (the intercept and any lags)")
    X, x_center, x_scale = (np.hstack([block[k] for block in blocks]) for k in (1, 2, 3))
    return Design(
        kind=kind,
        form=form,
        same_date=same_date,
        lags=lags,
        intercept=bool(intercept),
        standardize=bool(standardize),
        time=regressors.time,
        variables=variables,
        columns=columns,
        y=values[lags:],
        X=np.ascontiguousarray(X),
        y_center=y_center,
        y_scale=y_scale,
        x_center=x_center,
        x_scale=x_scale,
        own_lag_mean=np.zeros(len(variables)),
    )


def _from_row(table: Table, row: int) -> Table:
    return table._replace(values=table.values[row:], time=table.time[row:])


def _check(response: Table, regressors: Table, lags: int, intercept: bool) -> None:
    check_finite(response, allow_missing=lags == 0)
    check_finite(regressors)
    observed = ~np.isnan(response.values[:, 0])
    if observed.sum() < lags + _FEWEST_DATES:
        reason = f" ({lags} for the lags and {_FEWEST_DATES} to fit)" if lags else ""
        raise ValueError(
            f"{response.argument} has too few rows: {observed.sum()} with values, where at least "
            f"{lags + _FEWEST_DATES} are needed{reason}."
        )
    fitted = _from_row(response, lags)
    check_varies(fitted, advice="A response must vary.")
    advice = "Drop it: the model has an intercept already." if intercept else "Drop it."
    check_varies(_without_unused(regressors), allow_one=not intercept, advice=advice)
    # An exact copy of a response fits with no error, and the error variance then collapses to zero.
    both = np.hstack([fitted.values, regressors.values])[observed[lags:]]
    names = [f"{name!r} of {table.argument}" for table in (fitted, regressors) for name in table.names]
    for i in range(len(fitted.names)):
        for j in i + 1 + np.flatnonzero((both[:, i + 1 :] == both[:, [i]]).all(axis=0)):
            raise ValueError(f"Column {names[j]} is a copy of {names[i]}. Drop it.")


def _without_unused(regressors: Table) -> Table:
    """Leave out, with a warning, the columns of zeros: a dummy for later dates is one in early samples."""
    used = np.count_nonzero(regressors.values, axis=0) > 0
    for name in compress(regressors.names, ~used):
        warn(
            f"Column {name!r} of {regressors.argument} is zero at every date, so its coefficient keeps its "
            "prior. Forecasts for dates at which it is not zero rest on that prior alone."
        )
    return regressors._replace(
        values=regressors.values[:, used], names=tuple(compress(regressors.names, used))
    )


def _moments(values: Floats, centered: bool, scaled: bool) -> tuple[Floats, Floats]:
    """Centre and scale of each column. The user's own constant is scaled to one, and zeros not at all."""
    center, scale = np.zeros(values.shape[1]), np.ones(values.shape[1])
    if centered:
        center = np.nanmean(values, axis=0)
    if scaled:
        scale = np.where(constant_columns(values), np.abs(values[0]), np.nanstd(values, axis=0, ddof=1))
    return center, np.where(scale == 0, 1.0, scale)
