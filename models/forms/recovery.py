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


def coefficient_parts(draws: xr.Dataset, suffix: str = "") -> list[Floats]:
    """The constant parts and any drifts, or with a `suffix` something that describes each."""
    return [values_of(draws, part + suffix) for part in ("beta0", "sqrt_theta") if part in draws]


def coefficient_blocks(posterior: xr.Dataset) -> Iterator[tuple[str, str, Integers]]:
    """Each block's random variable, its dim, and the positions of its members in the joined parts."""
    labels = posterior.indexes["coefficient"]
    for name in posterior.attrs[BLOCKS].split():
        block = name.rpartition("_")[0]
        dim = f"{block}_coefficient" if f"{block}_coefficient" in posterior.coords else "coefficient"
        members = labels.append(labels + " (drift)").get_indexer(posterior.indexes[dim])
        yield name, dim, members + len(labels) * block.endswith("sqrt_theta")


def of_members(parts: list[Floats], members: Integers, chain: int, draws: slice, rows: slice) -> Floats:
    return np.hstack([part[chain, draws] for part in parts])[:, members[rows]]


def coefficients(posterior: xr.Dataset) -> Iterator[Recovered]:
    """Each block's coefficients: as they are under a mixture, and otherwise over their prior's scale."""
    parts, log_variances = coefficient_parts(posterior), coefficient_parts(posterior, "_log_prior_variance")
    for name, dim, members in coefficient_blocks(posterior):
        compute = partial(_normals, log_variances) if name.endswith("_z") else of_members
        yield Recovered(name, {dim: len(members)}, partial(compute, parts, members))


def _normals(
    log_variances: list[Floats], parts: list[Floats], members: Integers, chain: int, draws: slice, rows: slice
) -> Floats:
    value, log_variance = (of_members(own, members, chain, draws, rows) for own in (parts, log_variances))
    return value / np.where(np.abs(value) > _TINY, np.exp(0.5 * log_variance), np.nan)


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
    # Sparsifying may put a large step at a date whose scale is negligible.
    resolved = np.maximum(np.abs(sd), 0.01 * np.abs(steps) * (drift != 0)) > RESOLUTION * size + _TINY
    return steps / np.where(resolved, sd, np.nan)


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
