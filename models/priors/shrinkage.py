"""Shrinkage factors, 1 / (1 + a prior variance): their draws, their prior density, and a rule on them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import expit

from ..checks import check_count, check_number
from ..compat import Result, get_group
from .base import Prior, Terms, check_prior
from .scope import Scope

_PARTS = {"beta0": "constant", "sqrt_theta": "drift"}
_PROFILE_DRAWS = 400_000

# The local variance is the product of whichever of these a prior has, each to this power.
_LOCAL = {
    "local_scale": 2,
    "second_local_scale": 2,
    "log_local_scale": 2,
    "log_local_variance": 1,
    "log_mixing_variance": 1,
}


def _check_definition(definition: str) -> None:
    if definition not in ("total", "local"):
        raise ValueError(f"definition must be 'total' or 'local', got {definition!r}.")


def _log_local_variance(variables: Mapping[Any, Any], name: str) -> Any:
    """Of the prior called `name`, or None if it has no variance apart from the whole."""
    terms = [
        power * (value if label.startswith("log_") else np.log(value))
        for label, power in _LOCAL.items()
        if (value := variables.get(f"{name}_{label}")) is not None
    ]
    return sum(terms) if terms else None


def _local_part(posterior: xr.Dataset, part: str) -> xr.DataArray:
    out = posterior[f"{part}_log_prior_variance"].copy()
    for name in (part, "shared", f"covariance_{part}", "covariance_shared"):
        if (local := _log_local_variance(posterior, name)) is None:
            continue
        (dim,) = set(local.dims) - {"chain", "draw"}
        suffix = " (drift)" if name.endswith("shared") and part == "sqrt_theta" else ""
        position = local.get_index(dim).get_indexer(out.get_index("coefficient") + suffix)
        values = local.transpose(*(dim if d == "coefficient" else d for d in out.dims)).to_numpy()
        out.data[..., position >= 0] = values[..., position[position >= 0]]
    return out


def shrinkage_factors(idata: Result, *, definition: str = "total") -> xr.Dataset:
    """How much the prior shrinks each coefficient in each draw, from 0 (not at all) to 1 (to zero).

    Parameters
    ----------
    idata
        A result of `sample`.
    definition
        ``"total"`` is 1 / (1 + the prior variance), on the scale that the prior sees (Cadonna,
        Frühwirth-Schnatter and Knaus 2020). ``"local"`` leaves the global parameters out of that variance
        (Follett and Yu 2017). They are the same for a prior without a global scale.

    Returns
    -------
    xarray.Dataset
        ``beta0`` and, in a TVP model, ``sqrt_theta``, on (chain, draw, coefficient).

    Examples
    --------
    >>> models.shrinkage_factors(idata).median(["chain", "draw"]).to_dataframe()
    """
    _check_definition(definition)
    posterior = get_group(idata, "posterior")
    parts = [part for part in _PARTS if f"{part}_log_prior_variance" in posterior]
    if not parts:
        raise ValueError(
            "The result holds no prior variances. It must come from models.sample or models.as_result, "
            "and not be of conjugate_var, whose prior variances are fixed."
        )
    if definition == "local":
        return xr.Dataset({part: expit(-_local_part(posterior, part)) for part in parts})
    return xr.Dataset({part: expit(-posterior[f"{part}_log_prior_variance"]) for part in parts})


def threshold_inclusion(idata: Result, *, threshold: float = 0.5, definition: str = "total") -> pd.DataFrame:
    """The posterior probability that each shrinkage factor is below `threshold`.

    This is the inclusion probability of Cadonna, Frühwirth-Schnatter and Knaus (2020). It asks whether the
    prior variance exceeds 1, so it depends on the data's scale. `sparsify.inclusion_probabilities` asks
    whether the coefficient matters to the fit.

    Parameters
    ----------
    idata, definition
        As in `shrinkage_factors`.
    threshold
        Between 0 and 1.

    Returns
    -------
    pandas.DataFrame
        One row a coefficient, with the column ``constant`` and, in a TVP model, ``drift``.

    Examples
    --------
    >>> models.threshold_inclusion(idata).query("drift > 0.5")
    """
    check_number(threshold, "threshold", upper=1.0)
    shares = (shrinkage_factors(idata, definition=definition) < threshold).mean(["chain", "draw"])
    return pd.DataFrame({_PARTS[str(part)]: share.to_series() for part, share in shares.items()})


class _Deviations(Scope):
    """Makes `Prior.build` return the prior standard deviations in place of the coefficients."""

    def normal(self, log_variance: Any) -> Any:
        return pt.exp(0.5 * log_variance + np.zeros(self.feature.shape))

    def mixture(self, inclusion: Any, spike: Any, slab: Any) -> Any:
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
    check_prior(prior, "prior")
    _check_definition(definition)
    check_count(bins, "bins", 1)
    check_count(coefficients, "coefficients", 1)
    rows = np.arange(_PROFILE_DRAWS)
    feature = prior.features(Terms((int(coefficients),), np.ones(coefficients, dtype=np.int64)))
    with pm.Model(coords={"row": pd.RangeIndex(len(rows))}, model=None) as model, np.errstate(all="ignore"):
        # Each row is an equation of its own, so one draw of the graph is enough.
        scope = _Deviations("x", np.resize(feature, len(rows)), coefficients, {"dims": "row"}, "row", rows)
        log_variance = 2 * pt.log(prior.build(scope))
        if definition == "local" and (local := _log_local_variance(model.named_vars, "x")) is not None:
            log_variance = local
        factors = expit(-pm.draw(log_variance, random_seed=random_seed, mode="FAST_COMPILE"))
    density, edges = np.histogram(factors, int(bins), range=(0.0, 1.0), density=True)
    return pd.Series(density, pd.Index((edges[1:] + edges[:-1]) / 2, name="shrinkage_factor"), name="density")
