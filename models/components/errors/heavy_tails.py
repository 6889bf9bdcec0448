"""Student's t: the factor on a date's variance is inverse gamma."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import softmax

from ...blocks import Parameter
from ...checks import check_number
from ...gibbs import lanes
from ...gibbs.draws import logit_beta_density, slice_sampler
from ...gibbs.jit import entry, kernel
from ...gibbs.lanes import WIDTH, load, splat, total
from ...gibbs.linalg import dot
from ...kinds import Compiled, Floats, Rng, Tensor
from ...priors.links import bounded
from .base import ErrorModel

_LOWEST, _HIGHEST = 3.0, 40.0
_NEGLIGIBLE = 11.0  # A log density this far below the mode.
_WIDEST, _MOST_NODES = 16.0, 256  # The largest log factor of the mixture is that of 3,000 sds.


@kernel
def _density(shift: float, context: tuple[float, Floats, float, float]) -> float:
    """Of the logit of nu, with the scales integrated out."""
    start, square, dates, count = context
    nu, logs = bounded(start + shift, _LOWEST, _HIGHEST), splat(0.0)
    for t in range(0, len(square), WIDTH):
        logs += lanes.log(1.0 + load(square, t) / nu)
    height = math.lgamma(0.5 * (nu + count)) - math.lgamma(0.5 * nu) - 0.5 * count * np.log(nu)
    return dates * height - 0.5 * (nu + count) * total(logs) + logit_beta_density(start + shift, 1.0, 1.0)


_slice_nu = slice_sampler(_density)


@entry
def _scales(
    rng: Rng,
    fixed: Floats,
    logit: Floats,
    learn: bool,
    square: Floats,
    seen: Floats,
    count: float,
    out: Floats,
) -> None:
    if learn and not len(fixed):
        logit[0] += _slice_nu(rng, 6.0, (logit[0], square, dot(seen, 0, seen, 0, len(seen)), count))
    nu = fixed[0] if len(fixed) else bounded(logit[0], _LOWEST, _HIGHEST)
    for t in range(len(out)):
        if seen[t]:
            out[t] = rng.standard_gamma(0.5 * (nu + count)) / (0.5 * (nu + square[t]))


@dataclass(frozen=True)
class HeavyTails(ErrorModel):
    """Student t errors, as the builders' ``errors=``. ``exp(log_variance / 2)`` is then their scale.

    Parameters
    ----------
    nu
        The degrees of freedom, above 2. By default each equation's are uniform between 3 and 40
        (Carriero, Clark, Marcellino and Mertens, 2024), and are the result's ``error_nu``.

    Examples
    --------
    >>> idata = models.sample(models.var(data, lags=4, errors=models.HeavyTails()))
    """

    nu: float | None = None
    _name = "heavy_tails"
    _variable = "error_nu"

    def __post_init__(self) -> None:
        if self.nu is not None:
            check_number(self.nu, "nu, for the errors to have a variance,", 2.0)

    @property
    def _fixed(self) -> float | None:
        return None if self.nu is None else float(self.nu)

    def _learned(self, dims: str | None, time: pd.Index) -> Parameter:
        return Parameter.of(pm.Uniform(self._variable, _LOWEST, _HIGHEST, dims=dims), (_LOWEST, _HIGHEST))

    def _kernel(self, time: pd.Index) -> tuple[Compiled, tuple[float, ...]]:
        return _scales, () if self.nu is None else (self.nu,)

    def _observe(self, name: str, mean: Tensor, sd: Tensor, parameter: Tensor, **options: Any) -> None:
        """As PyMC's own, which the sampler knows in a model that a user has changed."""
        pm.StudentT(name, nu=parameter, mu=mean, sigma=sd, **options)

    @staticmethod
    def _factor_dist(parameter: Tensor, size: Tensor) -> Tensor:
        return pm.InverseGamma.dist(parameter / 2, parameter / 2, size=size)

    @staticmethod
    def _log_density(square: Tensor, count: Tensor, parameter: Tensor) -> Tensor:
        power = (parameter + count) / 2
        height = pt.gammaln(power) - pt.gammaln(parameter / 2) - count / 2 * pt.log(np.pi * parameter)
        return height - power * pt.log1p(square / parameter)

    @staticmethod
    def _draw(parameter: Floats, rng: Rng) -> Floats:
        return parameter / rng.chisquare(parameter)

    @staticmethod
    def _mixture(parameter: Floats) -> tuple[Floats, Floats]:
        """The trapezoid rule over the log of the factor."""
        half = parameter[..., None] / 2
        low = -np.log1p(_NEGLIGIBLE / half + np.sqrt(2 * _NEGLIGIBLE / half))
        spacing = np.minimum(1 / np.sqrt(half + 0.5), 0.6)
        logs = low + spacing * np.arange(min(np.max((_WIDEST - low) / spacing), _MOST_NODES))
        return np.exp(logs), softmax(-half * (logs + np.exp(-logs)), axis=-1)
