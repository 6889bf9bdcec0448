"""Shrinkage factors, 1 / (1 + a prior variance): their draws, their modes, and a rule on them."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from ..checks import check_count, check_number
from ..compat import Result, get_group
from ..prior_variances import with_log_prior_variances
from ..priors.shrinkage import check_definition, log_local_variance
from ..results.description import get_description
from ..results.labels import with_details
from ..results.own_fit import OwnFit
from ..results.reading import find_reader

_PARTS = {"beta0": "constant", "sqrt_theta": "drift"}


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


def _of_components(fit: OwnFit, local: bool) -> xr.Dataset:
    """A constant component beside a path has no drift, which is a drift of variance zero."""
    fit.required_coefficients()
    each = [component.log_prior_variances(local=local) for component in fit.coefficients]
    parts = [part for part in _PARTS if any(part in own for own in each)]
    return xr.Dataset(
        {
            part: expit(
                -xr.concat(
                    [own.get(part, xr.full_like(own["beta0"], -np.inf)) for own in each], "coefficient"
                )
            )
            for part in parts
        }
    )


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
        ``beta0`` and, in a TVP model, ``sqrt_theta``, on (chain, draw, coefficient). In a model of your
        own they are the constant parts and drifts of all components, labelled as in `summary`.

    Examples
    --------
    >>> models.shrinkage_factors(idata).median(["chain", "draw"]).to_dataframe()
    """
    check_definition(definition)
    if isinstance(reader := find_reader(idata), OwnFit):
        return _of_components(reader, definition == "local")
    posterior = with_log_prior_variances(get_group(idata, "posterior"))
    if reader:  # Any selection of the coefficients will do.
        posterior = with_details(posterior, get_description(idata))
    parts = [part for part in _PARTS if f"{part}_log_prior_variance" in posterior]
    if not parts:
        raise ValueError(
            "The result holds no prior variances: those of conjugate_var are fixed, and other builders' must "
            "not be dropped from the posterior."
            if reader
            else "The trace holds no prior variances. Pass it through models.as_result first."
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
