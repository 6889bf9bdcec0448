"""The Minnesota prior: its settings, and its form for the Gibbs sampler."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..checks import check_flag, check_number
from ..data.levels import checked_means
from ..gibbs.jit import entry
from ..kinds import Floats, Tensor
from .base import Prior, PriorKernel, Terms
from .links import log_gamma_density, no_draw
from .scope import Scope


class GammaPrior(NamedTuple):
    shape: float
    scale: float


def _gamma(mode: float, sd: float) -> GammaPrior:
    scale = (np.sqrt(mode**2 + 4 * sd**2) - mode) / 2
    return GammaPrior(1 + mode / scale, scale)


HYPERPRIORS = {
    "tightness": _gamma(0.2, 0.4),
    "sum_of_coefficients": _gamma(1.0, 1.0),
    "initial_observation": _gamma(1.0, 1.0),
}
"""Those of Giannone, Lenza and Primiceri (2015)."""


@dataclass(frozen=True, kw_only=True)
class Minnesota:
    """Shrinks distant lags most, toward white noise or a random walk. For all three VAR builders.

    The coefficient of variable j at lag l in equation i has the standard deviation
    ``tightness * sigma_i / (l * sigma_j)``, where ``sigma_j`` is the residual spread of an autoregression of
    variable j. In `conjugate_var`, ``sigma_i^2`` is the error variance ``Sigma_ii``, and Sigma is inverse
    Wishart with M + 2 degrees of freedom and mean ``diag(sigma^2)`` (Banbura, Giannone and Reichlin, 2010).

    Parameters
    ----------
    tightness : float or sequence of float, optional
        Smaller values shrink more. Left out, `conjugate_var` takes the value between 0.001 and 100 that
        maximises the marginal likelihood, or the best of several that are given. In `var` and `tvp_var` it is
        that of own lags, and each equation learns its own.
    own_lag_mean : float or mapping, default 0
        Prior mean of each variable's own first lag: 0 for stationary series, 1 for levels. In a mapping
        from variable to mean, the variables left out get 0.
    intercept_variance : float, default 10,000
        Prior variance of the intercept and of exogenous regressors, as a multiple of ``sigma_i^2``.
    cross_tightness : float, optional
        For `var` and `tvp_var`: that of the other variables' lags. Left out, each equation learns its own.
    sum_of_coefficients, initial_observation : bool or float, default False
        For `conjugate_var` in levels: the priors that each series stays where it began, by itself or together
        with the others. A number is that prior's tightness, and True learns it.
    hierarchical : bool, default False
        For `conjugate_var`: integrate over the tightness, under the hyperprior of Giannone, Lenza and
        Primiceri (2015). That is done in any case where something else is learned.
    residual_scales : mapping, optional
        For `conjugate_var`: ``sigma_j`` of some or all variables, in their own units.

    Examples
    --------
    >>> prior = models.Minnesota(own_lag_mean=1, sum_of_coefficients=True, initial_observation=True)
    >>> model = models.conjugate_var(data, lags=4, prior=prior)
    >>> model = models.var(data, lags=4, prior=models.Minnesota(), own_lag_mean=1)
    """

    tightness: float | Sequence[float] | None = None
    own_lag_mean: float | Mapping[str, float] = 0.0
    intercept_variance: float = 1e4
    cross_tightness: float | None = None
    sum_of_coefficients: bool | float = False
    initial_observation: bool | float = False
    hierarchical: bool = False
    residual_scales: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.tightness is not None and np.ndim(self.tightness) == 1:
            grid = tuple(np.asarray(self.tightness, dtype=object))
            if not grid:
                raise ValueError("tightness is empty. Give at least one value, or leave it out.")
            for value in grid:
                check_number(value, "Each value of tightness")
            object.__setattr__(self, "tightness", tuple(map(float, grid)))
        elif self.tightness is not None:
            check_number(self.tightness, "tightness")
        object.__setattr__(self, "own_lag_mean", checked_means(self.own_lag_mean))
        check_number(self.intercept_variance, "intercept_variance")
        if self.cross_tightness is not None:
            check_number(self.cross_tightness, "cross_tightness")
        for name in ("sum_of_coefficients", "initial_observation"):
            if isinstance(value := getattr(self, name), bool | np.bool_):
                object.__setattr__(self, name, bool(value))
            else:
                check_number(value, f"{name}, unless True or False,")
        check_flag(self.hierarchical, "hierarchical")
        if self.hierarchical and self.tightness is not None:
            raise ValueError("hierarchical=True integrates over the tightness, so leave that out.")
        if self.residual_scales is not None:
            if not hasattr(self.residual_scales, "items"):
                raise TypeError("residual_scales must be a mapping from variable to standard deviation.")
            for name, scale in self.residual_scales.items():
                check_number(scale, f"residual_scales[{name!r}]")
            scales = {str(name): float(scale) for name, scale in self.residual_scales.items()}
            object.__setattr__(self, "residual_scales", scales)

    def __hash__(self) -> int:
        # A mapping of means cannot be hashed.
        return hash((self.tightness, self.intercept_variance))

    def _given(self, *names: str) -> list[str]:
        return [
            name for name in names if getattr(self, name) is not None and getattr(self, name) is not False
        ]


# A link gets one number for each coefficient: this times its kind, plus its log variance at tightness 1.
_KIND = 1000.0
_KINDS = ("unlagged", "tightness", "cross_tightness", "same_date_tightness")


@entry
def _density(constants: Floats, hyper: Floats, local: Floats, out: Floats) -> float:
    value = 0.0
    for j in range(len(local)):
        out[j] = 0.0
    for h in range(len(_KINDS) - 1):
        value += log_gamma_density(hyper[h] - constants[1], constants[0])
    return value


@entry
def _link(constants: Floats, hyper: Floats, local: Floats, feature: Floats, out: Floats) -> None:
    for j in range(len(local)):
        kind = int(feature[j] / _KIND + 0.5)
        out[j] = feature[j] - _KIND * kind + (2.0 * hyper[kind - 1] if kind else 0.0)


@dataclass(frozen=True, repr=False)
class IndependentMinnesota(Prior):
    """For `var` and `tvp_var`. The terms at lag 0 have a learned tightness of their own."""

    settings: Minnesota

    def __post_init__(self) -> None:
        only = ("sum_of_coefficients", "initial_observation", "hierarchical", "residual_scales")
        given = self.settings._given(*only) + ["list of tightnesses"] * isinstance(
            self.settings.tightness, tuple
        )
        if given:
            raise ValueError(f"Minnesota's {given[0]} is for conjugate_var. Leave it out in var and tvp_var.")

    def __repr__(self) -> str:
        return repr(self.settings)

    def features(self, terms: Terms) -> Floats:
        assert terms.lag is not None and terms.own is not None and terms.spread_ratio
        kind = np.select([terms.lag < 0, terms.lag == 0, terms.own], [0, 3, 1], 2)
        sd = np.where(kind, 1 / np.maximum(terms.lag, 1), np.sqrt(self.settings.intercept_variance))
        return _KIND * kind + 2 * np.log(sd * terms.spread_ratio())

    def build(self, scope: Scope) -> Tensor:
        kind, (shape, scale) = np.round(scope.feature / _KIND), HYPERPRIORS["tightness"]
        log_variance = scope.feature - _KIND * kind
        for k, name in enumerate(_KINDS[1:], 1):
            if (value := getattr(self.settings, name, None)) is None and (kind == k).any():
                tightness = scope.shared(name, pm.Gamma, shape, 1 / scale)
            else:
                tightness = scope.fixed(value or 1.0, np.log(value or 1.0))
            log_variance = log_variance + 2 * (kind == k) * pt.log(scope.spread(tightness))
        return scope.normal(log_variance)

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        shape, scale = HYPERPRIORS["tightness"]
        return PriorKernel(no_draw, _density, _link, (shape, np.log(scale)), (2.0,) * n_hyper)
