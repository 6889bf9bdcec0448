"""The standard normals behind coefficients, paths and log variances, from what a result keeps.

One that was multiplied by next to nothing cannot be recovered, and is NaN.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from ..blocks.motion import RESOLUTION
from ..components.increments.law import PREFIX, from_settings
from ..components.volatility.law import INNOVATIONS, Law
from ..data.design import Design
from ..gibbs.state import dated_steps
from ..kinds import Floats, Integers
from .base import Recovered

BLOCKS = "coefficient_variables"
"""The posterior's attribute that names the random variable of each block of coefficients."""

_TINY = 1e-290
_ORDER = ("chain", "draw", "time", "series", ...)


def values_of(posterior: xr.Dataset, name: str) -> Floats:
    return posterior[name].transpose(*_ORDER, missing_dims="ignore").to_numpy()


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
        log_psi = from_settings(constant.attrs.get(PREFIX)).log_psi(read, slice(None))
        parts = (read("beta"), read("beta0"), read("sqrt_theta"), log_psi)
        compute = partial(_innovations, design, float(constant.attrs["initial_variance"]), *parts)
        yield Recovered("innovations", dates | {"coefficient": len(design.labels)}, compute)
    if not law.changes:
        return
    arrays, end = {name: read(name) for name in (*law.paths, *law.variables)}, 0
    for prefix, path in zip(law.prefixes, law.paths, strict=True):
        sizes = {str(dim): size for dim, size in posterior[path].sizes.items() if dim not in _ORDER[:3]}
        # A path without a dim of its own is one row.
        rows = slice(end, end + sum(sizes.values())) if sizes else end
        end += sum(sizes.values()) or 1
        compute = partial(_volatility_innovations, law, arrays, rows)
        yield Recovered(prefix + INNOVATIONS, dates | sizes, compute)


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
    law: Law, arrays: dict[str, Floats], rows: int | slice, chain: int, draws: slice, dates: slice
) -> Floats:
    first = max(dates.start - 1, 0)

    def read(name: str) -> Floats:
        values = arrays[name][chain, draws]
        values = values[:, first : dates.stop] if name in law.paths else values[:, None]
        return np.atleast_3d(values)

    dynamics = law.dynamics(read)
    changes = dynamics.changes(law.latent(read), axis=1)[:, dates.start - first :]
    resolved = dynamics.scale > RESOLUTION * (1 + np.abs(dynamics.mean))
    return (changes / np.where(resolved, dynamics.scale, np.nan))[..., rows]
