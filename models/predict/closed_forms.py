"""What the conjugate VAR gives without simulation."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, special

from ..builders.origin import origin_of
from ..builders.recipe import ConjugateRecipe
from ..compat import Result
from ..components.errors.law import SCALE
from ..conjugate.posterior import Posterior
from ..data.design import Design
from ..data.inputs import as_table, check_finite
from ..data.matching import matching_rows
from ..forms import Conjugate
from ..kinds import Floats, Table
from ..periods import describe, extended
from ..results.fit import Fit


def log_marginal_likelihood(source: Result) -> float:
    """The log density of a conjugate VAR's data in their own units, given the first ``lags`` rows.

    Parameters
    ----------
    source : pymc.Model, InferenceData or DataTree
        A model from `conjugate_var`, or its result.

    Returns
    -------
    float
        Comparable between models that fit the same variables on the same dates. Learned hyperparameters are
        integrated out by importance sampling, with a warning if its error is above 0.2.

    Examples
    --------
    >>> {p: models.log_marginal_likelihood(models.conjugate_var(data[4 - p :], p)) for p in (1, 2, 4)}
    """
    found = _conjugate(source)
    if isinstance(found, ConjugateRecipe):
        return (found.hierarchy or found.posterior).log_marginal_likelihood
    if "hyperparameters" in found.attrs:
        return float(found["log_marginal_likelihood"])
    return posterior_of(source).log_marginal_likelihood


def one_step_predictive(source: Result, observed: Table = None, *, exog: Table = None) -> xr.Dataset:
    """The multivariate Student t that a conjugate VAR predicts for the next date.

    It is that of the dense posterior. For further steps or sparse draws, use `forecast`.

    Parameters
    ----------
    source : pymc.Model, InferenceData or DataTree
        A model from `conjugate_var`, or its result.
    observed : Series, mapping or one-row DataFrame, optional
        The next values of some or all of the variables, at which to evaluate the density.
    exog : Series, mapping or one-row DataFrame, optional
        The next values of the exogenous regressors, if the model has any.

    Returns
    -------
    Dataset
        ``mean``, ``covariance``, and the ``scale`` matrix and ``degrees_of_freedom`` of the t. With
        ``observed``, also the log densities ``marginal`` (NaN for a variable not given) and ``joint``.

    Examples
    --------
    >>> model = models.conjugate_var(data[:-1], lags=4)
    >>> models.one_step_predictive(model, data.iloc[-1])["joint"]
    """
    posterior = posterior_of(source)
    design = posterior.design
    names = list(design.variables)
    x = _next_columns(design, exog)
    mean = design.y_center + design.y_scale * (x @ posterior.mean)
    degrees = posterior.degrees - len(names) + 1
    inflation = 1 + np.sum((x @ posterior.coefficient_root) ** 2)
    root = posterior.scale_root * design.y_scale * np.sqrt(inflation / degrees)
    scale, matrix = root.T @ root, ("variable", "variable_2")
    result = xr.Dataset(
        {
            "mean": ("variable", mean),
            "covariance": (matrix, scale * degrees / (degrees - 2)),
            "scale": (matrix, scale),
            "degrees_of_freedom": degrees,
        },
        {"variable": names, "variable_2": names},
    )
    if observed is not None:
        row = _one_row(observed, "observed", design.variables, design)
        given = [names.index(name) for name in row.index]
        errors, marginal = row.to_numpy() - mean[given], np.full(len(names), np.nan)
        marginal[given] = [_log_t(errors[[k]], root[:, [j]], degrees) for k, j in enumerate(given)]
        result = result.assign(marginal=("variable", marginal), joint=_log_t(errors, root[:, given], degrees))
    return result


def posterior_of(source: Result, draw: xr.Dataset | None = None) -> Posterior:
    """The posterior of a conjugate model or of its result, given any hyperparameters of a `draw`."""
    found = _conjugate(source)
    learned = found.hierarchy if isinstance(found, ConjugateRecipe) else "hyperparameters" in found.attrs
    if learned and draw is None:
        raise ValueError(
            "With hyperparameters integrated over there is no closed form. Give them as numbers, or use "
            "models.forecast and models.log_predictive_density."
        )
    if isinstance(found, ConjugateRecipe):
        return found.posterior
    values = {**found, **({} if draw is None else draw)}
    return Posterior(
        Fit(source).design,
        float(values["tightness"]),
        found["own_lag_mean"].to_numpy(),
        found["residual_scale"].to_numpy(),
        float(found.attrs["intercept_variance"]),
        sum_of_coefficients=float(values.get("sum_of_coefficients", 0)) or None,
        initial_observation=float(values.get("initial_observation", 0)) or None,
        error_scale=values[SCALE].to_numpy() if SCALE in values else None,
    )


def _conjugate(source: Result) -> ConjugateRecipe | xr.Dataset:
    """A model's recipe, or a result's description."""
    if hasattr(source, "free_RVs"):
        if (origin := origin_of(source)) and isinstance(origin.recipe, ConjugateRecipe):
            if changes := [*(term.name for term in origin.added_terms), *origin.fixed]:
                raise ValueError(f"With {changes} added to the model, its posterior has no closed form.")
            return origin.recipe
    elif isinstance((fit := Fit(source)).form, Conjugate):
        fit.check_all_dates("the closed form")
        if added := fit.constant.attrs.get("added_terms"):
            raise ValueError(f"The model had the added terms {added}, so its posterior has no closed form.")
        return fit.constant
    raise ValueError(
        "Only models.conjugate_var has this in closed form. For other models use az.loo, or "
        "models.log_predictive_density."
    )


def _log_t(errors: Floats, root: Floats, degrees: int) -> float:
    """Log density of the centred t with scale ``root'root``, which is never formed."""
    triangle, power = linalg.qr(root, mode="r")[0][: len(errors)], (degrees + len(errors)) / 2
    distance = np.sum(linalg.solve_triangular(triangle, errors, trans="T") ** 2)
    volume = np.log(np.abs(triangle.diagonal()) * np.sqrt(degrees * np.pi)).sum()
    return (
        special.gammaln(power) - special.gammaln(degrees / 2) - volume - power * np.log1p(distance / degrees)
    )


def _next_columns(design: Design, exog: Table) -> Floats:
    """The next date's row of X, on the scale that the prior sees."""
    if exog is not None and not design.exog_names:
        raise ValueError("exog was given, but the model has no exogenous regressors.")
    row = pd.Series() if exog is None else _one_row(exog, "exog", design.exog_names, design)
    if missing := [name for name in design.exog_names if name not in row.index]:
        raise ValueError(f"exog must give the next value of {missing}.")
    lagged = np.vstack([design.presample, design.y])[: -design.lags - 1 : -1].ravel()
    x = np.r_[np.ones(int(design.intercept)), [row[name] for name in design.exog_names], lagged]
    return (x - design.x_center) / design.x_scale


def _one_row(values: Table, argument: str, names: tuple[str, ...], design: Design) -> pd.Series:
    """The values of one date by name. Without names they are taken in the model's order."""
    if isinstance(values, dict | pd.Series):
        values = pd.DataFrame([dict(values)])
    elif not hasattr(values, "columns"):
        values = np.atleast_2d(values)
        if values.shape[1] != len(names):
            raise ValueError(
                f"{argument} needs {len(names)} values, for {list(names)}; got {values.shape[1]}."
            )
        values = pd.DataFrame(values, columns=list(names))
    table = as_table(values, argument, "y" if argument == "observed" else "x")
    check_finite(table)
    if len(table.time) != 1 or not table.names:
        raise ValueError(f"{argument} must hold one date, the next, but has shape {table.values.shape}.")
    dated = all(isinstance(time, pd.DatetimeIndex) for time in (table.time, design.time))
    if dated and matching_rows(table.dates, dates := extended(design.dates, 1), argument)[-1] < 0:
        raise ValueError(
            f"{argument} is for {describe(table.dates, 0)}, but the next date is {describe(dates, -1)}."
        )
    if unknown := [name for name in table.names if name not in names]:
        raise ValueError(f"{argument} has {unknown}, which the model lacks. It has {list(names)}.")
    return pd.Series(table.values[0], index=table.names)
