"""Which prior covers which coefficients."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..data import Design
from ..data.levels import residual_spreads
from ..kinds import Floats, Integers
from ..priors import Prior, Scope
from ..priors.base import Shrinkage, Terms, check_prior
from .restrictions import UNSHRUNK, Restrictions, Zero


def _sampling_variances(design: Design, members: Integers) -> Floats:
    """Least-squares variances of the constant parts. A drift adds up over T dates, so it gets 1 / T."""
    n, variances = len(design.labels), np.empty(len(members))
    equation, column = design.equation_index[members % n], design.column_index[members % n]
    size = design.equation_sizes[equation]
    if design.same_date == "residuals":
        # Only lag-0 terms have the same variance on residuals as on responses (Frisch-Waugh).
        size = np.where(column < design.n_common, design.n_common, size)
    for i, count in np.unique(np.column_stack([equation, size]), axis=0):
        chosen = (equation == i) & (size == count)
        variances[chosen] = _least_squares_variances(design.rough, i, count)[column[chosen]]
    return variances / np.where(members < n, 1, len(design.time))


def _least_squares_variances(design: Design, i: int, count: int) -> Floats:
    """Those of variable `i` on the first `count` columns. One of zeros counts as a dummy for one date."""
    observed = ~np.isnan(design.y_std[:, i])
    x, y = design.X_std[observed, :count], design.y_std[observed, i]
    used = x.any(axis=0)
    lengths = np.linalg.norm(x[:, used], axis=0)
    left, singular, right = np.linalg.svd(x[:, used] / lengths, full_matrices=False)
    squares = np.sum((y - left @ (left.T @ y)) ** 2)
    cause = None
    if len(y) <= count:
        cause = f"it has {count} regressors and only {len(y)} observations"
    elif (singular < 1e-12 * singular[:1]).any():
        cause = "its regressors are collinear"
    elif squares < 1e-24 * (y @ y):
        cause = "it fits exactly"
    if cause:
        raise ValueError(
            f"SSVS needs least-squares variances, and the equation of {design.variables[i]!r} has none: "
            f"{cause}. Use NMIG, or pass SSVS(variances=...)."
        )
    factors = np.ones(count)
    factors[used] = np.sum((right.T / singular) ** 2, axis=1) / lengths**2
    return squares / (len(y) - used.sum()) * factors


def _source(design: Design) -> Integers:
    """The variable that each coefficient multiplies, if it is a lag."""
    return (design.column_index - design.first_lag) % len(design.variables)


def _spread_ratios(design: Design, members: Integers) -> Floats:
    """On the scale that the prior sees. A regressor that is no lag has a spread of 1 there."""
    spreads, columns = residual_spreads(design), design.x_scale[design.column_index]
    regressors = np.where(design.lag < 0, columns, spreads[_source(design)])
    return (spreads[design.equation_index] / regressors / design.units)[members]


def _shrinkage(
    design: Design, name: str, prior: Prior, members: Integers, coords: dict[str, object]
) -> Shrinkage:
    n, is_var = len(design.labels), design.kind == "var"
    equations, group_index, count = np.unique(
        design.equation_index[members % n], return_inverse=True, return_counts=True
    )
    dim, group_dim = "coefficient", "series" if is_var else None
    if not np.array_equal(members % n, np.arange(n)):
        dim, both = f"{name}_coefficient", members.min() < n <= members.max()
        coords[dim] = [design.labels[k % n] + (" (drift)" if both and k >= n else "") for k in members]
    if len(equations) < len(design.variables):
        group_dim = f"{name}_variable"
        coords[group_dim] = [design.variables[i] for i in equations]
    lag = design.lag[members % n] if is_var else None
    own = (design.lag > 0) & (_source(design) == design.equation_index)
    variances, ratios = (
        partial(function, design, members) for function in (_sampling_variances, _spread_ratios)
    )
    feature = prior.features(Terms(members.shape, lag, variances, own[members % n], ratios))
    scope = Scope(name, feature, count if is_var else int(count[0]), {"dims": dim}, group_dim, group_index)
    return Shrinkage(prior, scope, members)


def _check_choices(priors: dict[str, Prior | None], shared_scale: bool, restrictions: Restrictions) -> None:
    for name, prior in priors.items():
        if prior is not None or name == "prior":
            check_prior(prior, name)
        if prior is not None and shared_scale and name.endswith("drift_prior"):
            raise ValueError(
                f"shared_scale=True puts one prior over constant parts and drifts: leave {name} out."
            )
    if (
        shared_scale
        and (restrictions.unshrunk | (restrictions.without_drift ^ restrictions.fixed_at_zero)).any()
    ):
        raise ValueError(
            "shared_scale=True puts one prior over constant parts and drifts, so it cannot go with unshrunk, "
            "or with zeros of drifts alone."
        )


class _Set(NamedTuple):
    """Coefficients that share their priors."""

    prefix: str
    members: Integers
    level: Prior | None
    drift: Prior | None


def _sets(design: Design, priors: dict[str, Prior | None]) -> list[_Set]:
    """All coefficients, or the covariance terms apart from the others if they have a prior of their own."""
    level, own, own_drift = (
        priors.get(name) for name in ("prior", "covariance_prior", "covariance_drift_prior")
    )
    drift, covariance = priors.get("drift_prior") or level, design.lag == 0
    if not (own or own_drift):
        return [_Set("", np.arange(len(covariance)), level, drift)]
    if not covariance.any():
        raise ValueError(
            "This model has no covariance terms for covariance_prior: it needs two or more variables, in the "
            "structural or the reduced form."
        )
    return [
        _Set("", np.flatnonzero(~covariance), level, drift),
        _Set("covariance_", np.flatnonzero(covariance), own or level, own_drift or own),
    ]


def plan_shrinkages(
    design: Design,
    drifting: bool,
    shared_scale: bool,
    priors: dict[str, Prior | None],
    restrictions: Restrictions,
    coords: dict[str, object],
) -> tuple[Shrinkage, ...]:
    """Split the coefficients among the priors, and add the dims that this needs to `coords`."""
    _check_choices(priors, shared_scale, restrictions)
    n, parts = len(design.labels), []
    for prefix, members, level, drift in _sets(design, priors):
        if shared_scale:
            parts.append((f"{prefix}shared", level, np.concatenate([members, n + members])))
            continue
        parts.append((f"{prefix}beta0", level, members))
        if drifting:
            parts.append((f"{prefix}sqrt_theta", drift, n + members))
    apart = [
        ("unshrunk_beta0", UNSHRUNK, np.flatnonzero(restrictions.unshrunk)),
        ("zero_beta0", Zero(), np.flatnonzero(restrictions.fixed_at_zero)),
        ("zero_sqrt_theta", Zero(), n + np.flatnonzero(restrictions.without_drift & drifting)),
    ]
    taken = np.concatenate([members for *_, members in apart])
    parts = [(name, prior, np.setdiff1d(members, taken)) for name, prior, members in parts] + apart
    return tuple(
        _shrinkage(design, name, prior, members, coords)
        for name, prior, members in parts
        if prior and len(members)
    )
