"""How a result holds the coefficients' prior variances: as logarithms, unless some can be exactly zero.

ArviZ takes statistics of every variable of the posterior, even for ``az.loo``, and cannot take those of minus
infinity. So a model with exact zeros has standard deviations in the place of the logarithms.
"""

import numpy as np
import xarray as xr

_LOG, _SD = "_log_prior_variance", "_prior_sd"
_PARTS = ("beta0", "sqrt_theta")


def with_finite_prior_variances(posterior: xr.Dataset) -> xr.Dataset:
    """As a result holds the posterior."""
    logs = {part: posterior[part + _LOG] for part in _PARTS if part + _LOG in posterior}
    # Under a spike, the names must not depend on whether any draw happens to be in it.
    has_spike = any(str(name).endswith("_included") for name in posterior)
    if not (has_spike or any(np.isinf(values).any() for values in logs.values())):
        return posterior
    sds = {part + _SD: np.exp(values / 2) for part, values in logs.items()}
    return posterior.drop_vars([part + _LOG for part in logs]).assign(sds)


def with_log_prior_variances(group: xr.Dataset) -> xr.Dataset:
    """As the readers take it."""
    if not (parts := [part for part in _PARTS if part + _SD in group]):
        return group
    with np.errstate(divide="ignore"):
        logs = {part + _LOG: 2 * np.log(group[part + _SD]) for part in parts}
    return group.drop_vars([part + _SD for part in parts]).assign(logs)
