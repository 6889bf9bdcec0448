"""Shrinkage factors, 1 / (1 + a prior variance): their draws, their modes, and a rule on them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from ..checks import check_count, check_number
from ..compat import Result, get_group
from ..prior_variances import with_log_prior_variances

_PARTS = {"beta0": "constant", "sqrt_theta": "drift"}

# The local variance is the product of whichever of these a prior has, each to this power.
_LOCAL = {
    "local_scale": 2,
    "second_local_scale": 2,
    "log_local_scale": 2,
    "log_local_variance": 1,
    "log_mixing_variance": 1,
}


def check_definition(definition: str) -> None:
    if definition not in ("total", "local"):
        raise ValueError(f"definition must be 'total' or 'local', got {definition!r}.")


def log_local_variance(variables: Mapping[Any, Any], name: str) -> Any:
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
        if (local := log_local_variance(posterior, name)) is None:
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
    check_definition(definition)
    posterior = with_log_prior_variances(get_group(idata, "posterior"))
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


def modal_shrinkage(idata: Result, *, definition: str = "local", bins: int = 20) -> pd.DataFrame:
    """The posterior mode of each shrinkage factor, as Follett and Yu (2017) report it.

    The density is often unbounded at 0 or 1, so the mode is the midpoint of the fullest bin.

    Parameters
    ----------
    idata, definition
        As in `shrinkage_factors`, but by default the paper's ``"local"``.
    bins
        Of equal width on (0, 1).

    Returns
    -------
    pandas.DataFrame
        One row a coefficient, with the column ``constant`` and, in a TVP model, ``drift``.

    Examples
    --------
    >>> models.modal_shrinkage(idata).query("constant < 0.5")
    """
    check_count(bins, "bins", 1)
    factors, modes = shrinkage_factors(idata, definition=definition), {}
    for part, draws in factors.items():
        columns = draws.transpose("coefficient", ...).to_numpy()
        fullest = [np.histogram(column, int(bins), (0.0, 1.0))[0].argmax() for column in columns]
        modes[_PARTS[str(part)]] = (np.array(fullest) + 0.5) / bins
    return pd.DataFrame(modes, factors.get_index("coefficient"))
