"""Predictive densities as mixtures of one Gaussian a draw."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ..compat import Result
from ..data.design import Floats
from ..data.inputs import as_table, check_finite
from ..periods import describe
from .arguments import choose, future_exog, future_rows
from .draws import Draws
from .explosive import stable_rows
from .future import Future, futures
from .growth import BAND, MEAN, Growth, forecast_remedy, warn_of_explosion
from .moments import Moments, conditional_moments
from .nowcasts import nowcast_moments
from .spread import decided_by_breaks

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# Far ahead, an explosive draw's correlation matrix is singular to rounding; this is that rounding.
_ROUNDING = 1e-13
_COPIES, _FLATTENING = 16, 0.4


class Mixture(NamedTuple):
    """Means and standard deviations (S, H, q), and joint log densities (S, H) of the outcomes (H, q)."""

    mean: Floats
    sd: Floats
    joint: Floats
    observed: Floats
    explosive: Floats
    """What explosive draws or huge future breaks decide (H, q): see `Growth.effect`."""

    def log_density(self) -> Floats:
        """Marginal log densities (H, q)."""
        return _log_mean(-0.5 * self._errors() ** 2 - np.log(self.sd) - _LOG_ROOT_2PI)

    def joint_log_density(self) -> Floats:
        """Joint log densities (H,)."""
        return _log_mean(self.joint)

    def normalized_error(self) -> Floats:
        """The normal quantile of the PIT (H, q), from the nearer tail so that outliers stay finite."""
        below, above = _log_mean(log_ndtr(self._errors())), _log_mean(log_ndtr(-self._errors()))
        return np.sign(above - below) * ndtri_exp(np.minimum(below, above))

    def _errors(self) -> Floats:
        return (self.observed - self.mean) / self.sd


def predictive_mixture(
    draws: Draws,
    observed: Floats,
    horizons: Sequence[int],
    chosen: Sequence[int],
    exog: Floats,
    rng: np.random.Generator,
    drop_explosive: bool,
) -> Mixture:
    """The predictive distribution of the chosen variables at ascending horizons, one row of outcomes each.

    Horizons up to 0 are nowcasts, and NaN for what the data hold.
    """
    kept = stable_rows(draws) if drop_explosive else slice(None)
    mean, sd = np.empty((2, draws.count, *observed.shape))
    joint = np.empty((draws.count, len(horizons)))
    growth, past = Growth(draws, max(len(exog), 1), chosen), [h for h in horizons if h < 1]
    for future in futures(draws, exog, rng):
        rows = future.block.rows
        moments = conditional_moments(future, horizons[len(past) :], chosen, growth.watch(future))
        for h, own in enumerate(chain(nowcast_moments(future, past, chosen), moments if len(exog) else ())):
            mean[rows, h], sd[rows, h] = own.mean, np.sqrt(np.diagonal(own.covariance, axis1=1, axis2=2))
            if draws.tails and own.factors is not None:
                joint[rows, h] = _over_factors(future, own, observed[h] - own.mean)
            else:
                joint[rows, h] = _log_normal(observed[h] - own.mean, own.covariance)
    mean, sd = mean[kept], sd[kept]
    # A stream of its own, so that the check leaves the caller's numbers as they are.
    values = mean + sd * np.random.default_rng(0).standard_normal(sd.shape)
    explosive = [
        growth.effect(values[:, [h]], horizon, kept) if horizon > 0 else np.zeros(len(chosen))
        for h, horizon in enumerate(horizons)
    ]
    effect = np.maximum(explosive, MEAN * decided_by_breaks(draws, values, mean))
    return Mixture(mean, sd, joint[kept], observed, effect)


def _over_factors(future: Future, moments: Moments, errors: Floats) -> Floats:
    """The joint log density, averaged over copies of the last date's factors.

    One draw of those would seldom hold the several outliers that a date like April 2020 needs. So every other
    copy comes from flattened probabilities, and is weighted back.
    """
    tails, rng = future.block.draws.tails, future.rng.spawn(1)[0]
    assert tails and moments.factors is not None
    factors, weights = tails.kind._mixture(future.block.tail_parameters())
    flat = weights**_FLATTENING / (weights**_FLATTENING).sum(axis=-1, keepdims=True)
    bounds, logs = [own.cumsum(axis=-1)[..., :-1] for own in (weights, flat)], []
    for copy in range(_COPIES):
        node = (rng.random((*factors.shape[:2], 1)) > bounds[copy % 2]).sum(axis=-1, keepdims=True)
        new, prior, proposal = (np.take_along_axis(own, node, -1)[..., 0] for own in (factors, weights, flat))
        change = (moments.impact * (new / moments.factors - 1)[:, None]) @ moments.impact.mT
        log_weight = np.log(2) - np.logaddexp(0, np.log(proposal / prior).sum(axis=1))
        logs.append(log_weight + _log_normal(errors, moments.covariance + change))
    return _log_mean(np.array(logs))


def _log_normal(errors: Floats, covariance: Floats) -> Floats:
    size, sd = errors.shape[1], np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    if np.isnan(errors).all(axis=0).any():
        return np.full(len(errors), np.nan)
    root = np.linalg.cholesky(covariance / sd[:, :, None] / sd[:, None, :] + _ROUNDING * np.eye(size))
    white = np.linalg.solve(root, (errors / sd)[..., None])[..., 0]
    return -(0.5 * white**2 + np.log(sd * np.diagonal(root, axis1=1, axis2=2)) + _LOG_ROOT_2PI).sum(axis=1)


def _log_mean(terms: Floats) -> Floats:
    return logsumexp(terms, axis=0) - np.log(len(terms))


def log_predictive_density(
    idata: Result,
    observed: Any,
    *,
    variables: str | Sequence[str] | None = None,
    exog: Any = None,
    group: str = "posterior",
    drop_explosive: bool = False,
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Score outcomes after the sample by the log of their predictive density.

    The density is the average over draws of a Gaussian one, given the draw's simulated coefficients
    and volatilities. Each row is scored on its own, given the fitted sample alone.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `sample`.
    observed : DataFrame, Series or array
        The outcomes 1, 2, ... periods ahead. Rows of the sample are skipped, as in `forecast`'s ``exog``.
        A missing outcome has a missing score. A series in the builder's ``aggregate=`` is given as it is
        published.
    variables : str or list of str, optional
        The variables to score, and to take jointly. By default all.
    exog, group, drop_explosive, random_seed
        As in `forecast`.

    Returns
    -------
    xarray.Dataset
        ``marginal`` (time[, variable]) and ``joint`` (time), in the user's units, with the coordinate
        ``horizon``.

    Warns
    -----
    UserWarning
        If explosive draws decide the 90% band of the last row's distribution.

    Examples
    --------
    >>> idata = models.sample(models.tvp_var(data[:-4], lags=2))
    >>> models.log_predictive_density(idata, data[-4:])["joint"]
    """
    draws = Draws(idata, group)
    design = draws.design
    chosen = choose(variables, design.variables, "variables")
    names = [design.variables[i] for i in chosen]
    if design.kind == "regression" and len(columns := as_table(observed, "observed", "y").names) == 1:
        names = list(columns)
    table = future_rows(design, observed, "observed", names, "y", design.published[:, chosen])
    check_finite(table, allow_missing=True)
    for own in (own for own in design.aggregates if own.variable in chosen):
        rows = np.flatnonzero(~np.isnan(table.values[:, chosen.index(own.variable)]))
        if len(early := rows[~own.is_due(draws.last + 1 + rows)]):
            raise ValueError(
                f"observed has {design.variables[own.variable]!r} at {describe(table.time, early[0])}, where "
                "none of its periods ends. Date its figures as in the data."
            )
    steps = len(table.time)
    if not steps:
        raise ValueError(f"observed has no rows after the sample, which ends at {describe(design.time, -1)}.")
    horizons = range(1, steps + 1)
    regressors, rng = future_exog(design, exog, steps), np.random.default_rng(random_seed)
    mixture = predictive_mixture(draws, table.values, horizons, chosen, regressors, rng, drop_explosive)
    # A few wild draws can decide a mean, but take no more than their share from a density.
    effect = BAND * (mixture.explosive[-1] == BAND)
    fitted = [design.variables[i] for i in chosen]
    warn_of_explosion(effect, fitted, f"At step {steps}, the densities", forecast_remedy(drop_explosive))
    time = table.time if table.time.dtype.kind == "M" else design.future_time(steps)
    density = xr.Dataset(
        {
            "marginal": (("time", "variable"), mixture.log_density()),
            "joint": ("time", mixture.joint_log_density()),
        },
        {"time": time, "horizon": ("time", np.array(horizons)), "variable": np.array(names)},
    )
    return density.isel(variable=0, drop=True) if design.kind == "regression" else density
