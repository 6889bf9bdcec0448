"""Rare errors of 2 to 20 times the usual size (Carriero, Clark, Marcellino and Mertens 2024)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ...blocks import Parameter
from ...checks import check_fields, check_pair, optional
from ...gibbs import lanes
from ...gibbs.draws import log_gamma_draw
from ...gibbs.jit import entry, kernel
from ...gibbs.lanes import WIDTH, load, store
from ...gibbs.linalg import fill
from ...kinds import Compiled, Floats, Rng, Tensor
from ...periods import per_year
from ...priors.links import bounded
from .base import ErrorModel

_LARGEST = 20
_FACTORS = np.arange(1.0, _LARGEST + 1) ** 2
_PRIOR_OUTLIERS, _PRIOR_YEARS = 2.5, 10


@kernel
def _log_height(size: int, count: float, rate: float) -> float:
    return np.log(rate / (_LARGEST - 1) if size > 1 else 1.0 - rate) - count * np.log(size)


@kernel
def _slope(size: int) -> float:
    """Of the log density in the square, relative to the widest normal's, so that one never underflows."""
    return 0.5 / _LARGEST**2 - 0.5 / size**2


@entry
def _scales(
    rng: Rng,
    prior: Floats,
    logit: Floats,
    learn: bool,
    square: Floats,
    seen: Floats,
    count: float,
    out: Floats,
) -> None:
    rate, dates, outliers = bounded(logit[0], 0.0, 1.0), 0, 0
    fill(out, 0.0, len(out))  # First each date's sum over the sizes.
    for size in range(1, _LARGEST + 1):
        height, slope = _log_height(size, count, rate), _slope(size)
        for t in range(0, len(out), WIDTH):
            store(out, t, load(out, t) + lanes.exp(height + slope * load(square, t)))
    ordinary = _log_height(1, count, rate)
    for t in range(len(out)):
        if not seen[t]:
            out[t] = 0.0
            continue
        size, left = 1, rng.random() * out[t] - np.exp(ordinary + _slope(1) * square[t])
        while left >= 0.0 and size < _LARGEST:
            size += 1
            left -= np.exp(_log_height(size, count, rate) + _slope(size) * square[t])
        out[t], dates, outliers = 1.0 / size**2, dates + 1, outliers + (size > 1)
    if learn:
        logit[0] = log_gamma_draw(rng, prior[0] + outliers) - log_gamma_draw(rng, prior[1] + dates - outliers)


@dataclass(frozen=True, kw_only=True)
class Outliers(ErrorModel):
    """Errors that now and then are 2 to 20 times their usual size, as the builders' ``errors=``.

    The multiple is a whole number, and uniform (Carriero, Clark, Marcellino and Mertens, 2024). Each
    equation's share of such dates is the result's ``outlier_rate``.

    Parameters
    ----------
    rate_prior
        The two parameters of that share's Beta prior. By default it expects one outlier in four years, with
        the weight of ten years: (2.5, 117.5) for months, and (2.5, 37.5) for quarters or data without dates.

    Examples
    --------
    >>> idata = models.sample(models.var(data, lags=4, errors=models.Outliers()))
    >>> models.outlier_probabilities(idata).loc["2020"]
    """

    rate_prior: tuple[float, float] | None = None
    _name = "outliers"
    _variable = "outlier_rate"

    def __post_init__(self) -> None:
        check_fields(self, rate_prior=optional(check_pair))

    def _prior(self, time: pd.Index) -> tuple[float, float]:
        if self.rate_prior is not None:
            return self.rate_prior
        dates = per_year(time) or 4
        if dates < 1:
            raise ValueError("The dates are more than a year apart, so give Outliers a rate_prior.")
        return _PRIOR_OUTLIERS, _PRIOR_YEARS * round(dates) - _PRIOR_OUTLIERS

    def _learned(self, dims: str | None, time: pd.Index) -> Parameter:
        return Parameter.of(pm.Beta(self._variable, *self._prior(time), dims=dims))

    def _kernel(self, time: pd.Index) -> tuple[Compiled, tuple[float, ...]]:
        return _scales, self._prior(time)

    @staticmethod
    def _factor_dist(parameter: Tensor, size: Tensor) -> Tensor:
        rare = pm.Bernoulli.dist(parameter, size=size)
        return (1.0 + rare * pm.DiscreteUniform.dist(1, _LARGEST - 1, size=size).astype("float64")) ** 2

    @staticmethod
    def _log_density(square: Tensor, count: Tensor, parameter: Tensor) -> Tensor:
        normal = -0.5 * (square[..., None] / _FACTORS + count * np.log(2 * np.pi * _FACTORS))
        wide = pt.logsumexp(normal[..., 1:], axis=-1) - np.log(_LARGEST - 1)
        return pt.logaddexp(pt.log1p(-parameter) + normal[..., 0], pt.log(parameter) + wide)

    @staticmethod
    def _draw(parameter: Floats, rng: Rng) -> Floats:
        rare = rng.random(parameter.shape) < parameter
        return _FACTORS[rare * rng.integers(1, _LARGEST, parameter.shape)]

    @staticmethod
    def _mixture(parameter: Floats) -> tuple[Floats, Floats]:
        rate = parameter[..., None]
        weights = np.where(_FACTORS == 1, 1 - rate, rate / (_LARGEST - 1))
        return _FACTORS * np.ones(weights.shape), weights
