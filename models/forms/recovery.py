"""The standard normals behind coefficients, paths and log variances, from what a result keeps.

One that was multiplied by next to nothing cannot be recovered, and is NaN.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from ..components.increments import LOG_PSI
from ..components.volatility.law import FACTOR, INNOVATIONS, Dynamics, Law
from ..data.design import Design
from ..gibbs.state import dated_steps
from ..kinds import Floats, Integers, Read
from ..priors.base import RESOLUTION
from .base import Recovered

BLOCKS = "coefficient_variables"
"""The posterior's attribute that names the random variable of each block of coefficients."""

_TINY = 1e-290


def values_of(posterior: xr.Dataset, name: str) -> Floats:
    order = ("chain", "draw", "time", "variable", ...)
    return posterior[name].transpose(*order, missing_dims="ignore").to_numpy()


def coefficients(posterior: xr.Dataset) -> Iterator[Recovered]:
    """Each block's coefficients: as they are under a mixture, and otherwise over their prior's scale."""
    parts = [part for part in ("beta0", "sqrt_theta") if part in posterior]
    values = [values_of(posterior, part) for part in parts]
    log_variances = [values_of(posterior, f"{part}_log_prior_variance") for part in parts]
    labels = posterior.indexes["coefficient"]
    for name in posterior.attrs[BLOCKS].split():
        block, _, kind = name.rpartition("_")
        dim = f"{block}_coefficient" if f"{block}_coefficient" in posterior.coords else "coefficient"
        members = labels.append(labels + " (drift)").get_indexer(posterior.indexes[dim])
        members += len(labels) * block.endswith("sqrt_theta")
        compute = partial(_block, values, log_variances if kind == "z" else None, members)
        yield Recovered(name, {dim: len(members)}, compute)


def _block(
    values: list[Floats],
    log_variances: list[Floats] | None,
    members: Integers,
    chain: int,
    draws: slice,
    rows: slice,
) -> Floats:
    def take(arrays: list[Floats]) -> Floats:
        return np.hstack([array[chain, draws] for array in arrays])[:, members[rows]]

    value = take(values)
    if log_variances is None:
        return value
    return value / np.where(np.abs(value) > _TINY, np.exp(0.5 * take(log_variances)), np.nan)


def paths(design: Design, law: Law, constant: xr.Dataset, posterior: xr.Dataset) -> Iterator[Recovered]:
    """The innovations of the coefficients and of the log variances."""
    read, dates = partial(values_of, posterior), {"time": len(design.time)}
    if "sqrt_theta" in posterior:
        log_psi = read(LOG_PSI) if "increments" in constant.attrs else None
        parts = (read("beta"), read("beta0"), read("sqrt_theta"), log_psi)
        compute = partial(_innovations, design, float(constant.attrs["initial_variance"]), *parts)
        yield Recovered("innovations", dates | {"coefficient": len(design.labels)}, compute)
    series = {"variable": len(design.variables)} if design.kind == "var" else {}
    groups: list[tuple[str, Read, dict[str, int]]] = [(INNOVATIONS, read, series)]
    if "factors" in constant.attrs:
        groups.append((f"{FACTOR}_{INNOVATIONS}", law.of_factors(read), {FACTOR: posterior.sizes[FACTOR]}))
    for name, own, sizes in groups if law.changes else ():
        compute = partial(_volatility_innovations, own("log_variance"), law.dynamics(own), law.stationary)
        yield Recovered(name, dates | sizes, compute)


def _innovations(
    design: Design,
    initial_variance: float,
    beta: Floats,
    beta0: Floats,
    sqrt_theta: Floats,
    log_psi: Floats | None,
    chain: int,
    draws: slice,
    dates: slice,
) -> Floats:
    level, drift = beta0[chain, draws, None], sqrt_theta[chain, draws, None]
    path = design.to_standard_units(beta[chain, draws, max(dates.start - 1, 0) : dates.stop])
    steps = np.diff(path, axis=1) if dates.start else np.diff(path, axis=1, prepend=level)
    own = None if log_psi is None else log_psi[chain, draws, dates]
    sd = drift * np.sqrt(dated_steps(steps.shape[1], 0.0 if dates.start else initial_variance, own))
    # A first lag is stored as a sum with its mean, and an intercept with every slope's share of the centring.
    lag0, lag1, mean = design.carried
    level = path[:, -steps.shape[1] :]
    size = np.abs(level) + np.abs(design.prior_mean) / design.units
    size[..., lag1] += np.abs(mean * (level * design.units)[..., lag0]) / design.units[lag1]
    terms = (size + np.abs(drift)) * np.abs(design.units * design.centers)
    starts = np.flatnonzero(design.column_index == 0)
    size[..., starts] += (np.add.reduceat(terms, starts, axis=-1) + np.abs(design.y_center)) / design.y_scale
    return steps / np.where(np.abs(sd) > RESOLUTION * size + _TINY, sd, np.nan)


def _volatility_innovations(
    log_variance: Floats, dynamics: Dynamics, stationary: bool, chain: int, draws: slice, dates: slice
) -> Floats:
    mean, scale = dynamics.mean[chain, draws, None], dynamics.scale[chain, draws, None]
    persistence = dynamics.persistence[chain, draws, None] if stationary else 1.0
    path = log_variance[chain, draws, max(dates.start - 1, 0) : dates.stop] - mean
    steps = path[:, 1:] - persistence * path[:, :-1]
    if not dates.start:
        first = path[:, :1] * (np.sqrt(1 - persistence**2) if stationary else 1.0)
        steps = np.concatenate([first, steps], axis=1)
    return steps / np.where(scale > RESOLUTION * (1 + np.abs(mean)), scale, np.nan)
