"""Check the user's tables, and lay them out as a `Design`."""

from itertools import compress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..kinds import Floats, Table
from ..notices import DataWarning, warn
from .aggregates import Aggregate, find_aggregates, spacing
from .design import Design, SameDate
from .gap_notices import announce_gaps
from .gaps import Gaps, find_gaps, latent
from .inputs import CheckedTable, align, as_table, check_finite, check_unique, check_varies, constant_columns
from .transformations import find_transformations

_FEWEST_DATES = 5


class Known(NamedTuple):
    """A builder's arguments that tell of missing values. A VAR that is not given them takes none."""

    aggregate: Any = None
    levels: Table = None
    transformations: Any = None


def regression_design(
    y: Table, X: Table = None, *, intercept: bool = True, standardize: bool = True
) -> Design:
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
    data: Table,
    lags: int,
    *,
    form: str,
    same_date: SameDate,
    exog: Table = None,
    intercept: bool = True,
    standardize: bool = True,
    known: Known | None = None,
) -> Design:
    """Check the data of a VAR and lay them out. The first ``lags`` rows serve only as lags."""
    if isinstance(lags, bool) or not isinstance(lags, Integral) or lags < 1:
        raise ValueError(f"lags must be a whole number of at least 1, got {lags!r}.")
    response = as_table(data, "data", "y")
    if not response.names:
        raise ValueError("data has no columns.")
    return _design(response, exog, "exog", "var", form, same_date, int(lags), intercept, standardize, known)


def _design(
    response: CheckedTable,
    exog: Table,
    argument: str,
    kind: str,
    form: str,
    same_date: SameDate,
    lags: int,
    intercept: bool,
    standardize: bool,
    known: Known | None = None,
) -> Design:
    for name, flag in (("intercept", intercept), ("standardize", standardize)):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {flag!r}.")
    if exog is None:
        regressors = response._replace(argument=argument, values=response.values[:, :0], names=())
    else:
        response, regressors = align(response, as_table(exog, argument, "x"))
    regressors = _from_row(regressors, lags)
    check_finite(response, allow_missing=lags == 0 or known is not None)
    _check(response, regressors, lags, intercept)
    aggregates, gaps = _unknown(response, lags, known) if known else ((), None)

    values, variables = latent(response, aggregates), response.names
    centered = standardize and intercept
    y_center, y_scale = _moments(_representative(values, gaps), centered, standardize)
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
        aggregates=tuple(own._replace(figures=own.figures[lags:]) for own in aggregates),
        gaps=gaps,
        calendar=regressors.calendar,
    )


def _unknown(response: CheckedTable, lags: int, known: Known) -> tuple[tuple[Aggregate, ...], Gaps | None]:
    aggregates = find_aggregates(response, known.aggregate)
    series = response._replace(values=latent(response, aggregates))
    undone = find_transformations(series, known.levels, known.transformations)
    if gaps := find_gaps(response, lags, aggregates, undone):
        announce_gaps(response, aggregates, undone)
    return aggregates, gaps


def _representative(values: Floats, gaps: Gaps | None) -> Floats:
    """What the scales are measured on: a series' own values or, if it has only figures, its stand-ins."""
    if gaps is None:
        return values
    missing, filled = np.isnan(values), values.copy()
    filled[missing] = gaps.stand_in
    return np.where(missing.all(axis=0), filled, values)


def _from_row(table: CheckedTable, row: int) -> CheckedTable:
    return table._replace(values=table.values[row:], time=table.time[row:])


def _check(response: CheckedTable, regressors: CheckedTable, lags: int, intercept: bool) -> None:
    check_finite(regressors)
    counts = np.count_nonzero(~np.isnan(response.values), axis=0)
    # The lags are counted in the VAR's dates, so they use up few values of a series of lower frequency.
    periods = np.array([max(spacing(values), 1) for values in response.values.T])
    for_lags = -(-lags // periods)
    if (spare := counts - for_lags - _FEWEST_DATES).min() < 0:
        i = spare.argmin()
        reason = f" ({for_lags[i]} for the lags and {_FEWEST_DATES} to fit)" if lags else ""
        column = f"Column {response.names[i]!r} of " * bool(counts[i] < counts.max())
        raise ValueError(
            f"{column}{response.argument} has too few rows: {counts[i]} with values, where at least "
            f"{for_lags[i] + _FEWEST_DATES} are needed{reason}."
        )
    fitted = _from_row(response, lags)
    check_varies(fitted, advice="A response must vary.")
    advice = "Drop it: the model has an intercept already." if intercept else "Drop it."
    check_varies(_without_unused(regressors), allow_one=not intercept, advice=advice)
    # An exact copy of a response fits with no error, and the error variance then collapses to zero.
    both = np.hstack([fitted.values, regressors.values])
    names = [f"{name!r} of {table.argument}" for table in (fitted, regressors) for name in table.names]
    for i in range(len(fitted.names)):
        seen = both[~np.isnan(both[:, i])]
        for j in i + 1 + np.flatnonzero((seen[:, i + 1 :] == seen[:, [i]]).all(axis=0)):
            raise ValueError(f"Column {names[j]} is a copy of {names[i]}. Drop it.")


def _without_unused(regressors: CheckedTable) -> CheckedTable:
    """Leave out, with a warning, the columns of zeros: a dummy for later dates is one in early samples."""
    used = np.count_nonzero(regressors.values, axis=0) > 0
    for name in compress(regressors.names, ~used):
        warn(
            DataWarning,
            f"Column {name!r} of {regressors.argument} is zero at every date, so its coefficient keeps its "
            "prior. Forecasts for dates at which it is not zero rest on that prior alone.",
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
