"""The prior density of shrinkage factors, by simulation from a prior's graph."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit

from ..checks import check_count, check_number
from ..kinds import Floats, Seed, Tensor
from .base import Prior, Terms, check_prior
from .scope import Scope
from .shrinkage import check_definition, log_local_variance

_DRAWS = 400_000
_PROFILES, _DRAWS_A_PROFILE = 500, 4000


class _Deviations(Scope):
    """Makes `Prior.build` return the prior standard deviations in place of the coefficients."""

    def normal(self, log_variance: Tensor) -> Tensor:
        return pt.exp(0.5 * log_variance + np.zeros(self.feature.shape))

    def mixture(self, inclusion: Tensor, spike: Tensor, slab: Tensor) -> Tensor:
        return self.normal(pt.where(self.indicator(inclusion), slab, spike))


def shrinkage_profile(
    prior: Prior,
    *,
    definition: str = "total",
    bins: int = 50,
    coefficients: int = 10,
    random_seed: int | np.random.Generator | None = None,
) -> pd.Series:
    """The prior density of a shrinkage factor, as a histogram of 400,000 independent draws.

    Parameters
    ----------
    prior
        Learned hyperparameters are integrated out. A lag-wise prior is shown at the first lag.
    definition
        As in `shrinkage_factors`.
    bins
        Of equal width on (0, 1).
    coefficients
        How many share the prior. Only `DirichletLaplace` and `R2D2` depend on that.

    Returns
    -------
    pandas.Series
        The density, indexed by the bins' midpoints.

    Examples
    --------
    >>> models.shrinkage_profile(models.Horseshoe(global_scale=1.0)).plot()
    """
    check_count(bins, "bins", 1)
    factors = _draw(prior, definition, coefficients, (_DRAWS, 1), random_seed)
    return pd.Series(_density(factors, bins), _midpoints(bins), name="density")


def shrinkage_bands(
    prior: Prior,
    *,
    quantiles: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975),
    bins: int = 25,
    coefficients: int = 10,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """How the shrinkage profile varies with the learned hyperparameters.

    These are the prior credible bands of Cadonna, Frühwirth-Schnatter and Knaus (2020, figure 3). Each of 500
    draws of the hyperparameters gives a histogram of 4,000 factors, whose noise widens the bands a little.

    Parameters
    ----------
    prior, bins, coefficients, random_seed
        As in `shrinkage_profile`.
    quantiles
        Of the density in each bin.

    Returns
    -------
    pandas.DataFrame
        A row for each bin's midpoint, and a column for each quantile.

    Examples
    --------
    >>> models.shrinkage_bands(models.Horseshoe()).plot(logy=True)
    """
    check_count(bins, "bins", 1)
    for quantile in (levels := np.atleast_1d(quantiles).tolist()):
        check_number(quantile, "quantiles", upper=1.0)
    factors = _draw(prior, "total", coefficients, (_PROFILES, _DRAWS_A_PROFILE), random_seed)
    bands = np.quantile([_density(row, bins) for row in factors], levels, axis=0)
    return pd.DataFrame(bands.T, _midpoints(bins), pd.Index(levels, name="quantile"))


def bivariate_shrinkage(
    prior: Prior,
    *,
    bins: int = 20,
    coefficients: int = 10,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """The joint prior density of two coefficients' shrinkage factors, which share the hyperparameters.

    Mass in the four corners means that the prior acts like an average over models (Cadonna,
    Frühwirth-Schnatter and Knaus 2020, figure 4).

    Parameters
    ----------
    prior, bins, coefficients, random_seed
        As in `shrinkage_profile`.

    Returns
    -------
    pandas.DataFrame
        A histogram of 400,000 pairs, labelled both ways by the bins' midpoints.

    Examples
    --------
    >>> models.bivariate_shrinkage(models.TripleGamma(0.1, 0.1, global_scale=1.0))
    """
    check_count(bins, "bins", 1)
    first, second = _draw(prior, "total", coefficients, (_DRAWS, 2), random_seed).T
    density = np.histogram2d(first, second, int(bins), [(0.0, 1.0)] * 2, density=True)[0]
    return pd.DataFrame(density, _midpoints(bins), _midpoints(bins))


def _draw(
    prior: Prior, definition: str, coefficients: int, shape: tuple[int, int], random_seed: Seed
) -> Floats:
    """Factors of this shape, of which a row shares one draw of the hyperparameters."""
    check_prior(prior, "prior")
    check_definition(definition)
    check_count(coefficients, "coefficients", 1)
    group = np.repeat(np.arange(shape[0]), shape[1])
    feature = prior.features(Terms((int(coefficients),), np.ones(coefficients, dtype=np.int64)))
    coords = {"element": pd.RangeIndex(len(group)), "row": pd.RangeIndex(shape[0])}
    with pm.Model(coords=coords, model=None) as model, np.errstate(all="ignore"):
        # Each row is an equation of its own, so one draw of the graph is enough.
        scope = _Deviations(
            "x", np.resize(feature, len(group)), coefficients, {"dims": "element"}, "row", group
        )
        log_variance = 2 * pt.log(prior.build(scope))
        if definition == "local" and (local := log_local_variance(model.named_vars, "x")) is not None:
            log_variance = local
        return expit(-pm.draw(log_variance, random_seed=random_seed, mode="FAST_COMPILE")).reshape(shape)


def _density(factors: Floats, bins: int) -> Floats:
    return np.histogram(factors, int(bins), range=(0.0, 1.0), density=True)[0]


def _midpoints(bins: int) -> pd.Index:
    edges = np.linspace(0.0, 1.0, int(bins) + 1)
    return pd.Index((edges[1:] + edges[:-1]) / 2, name="shrinkage_factor")
