"""Coefficients that drift, in the non-centred form of Frühwirth-Schnatter and Wagner (2010)."""

from collections.abc import Sequence
from dataclasses import replace

import pymc as pm

from ..checks import check_number
from ..kinds import Tensor
from ..marks import mark, take_mark
from ..priors import Horseshoe, Prior
from ..priors.base import Coefficients, check_prior, lengths_of
from .increments import DynamicTripleGamma, check_increments
from .increments.block import add_walks


def check_initial_variance(value: object) -> None:
    if isinstance(value, bool) or value != 0:
        check_number(value, "initial_variance, unless 0,")


def random_walk_coefficients(
    name: str,
    *,
    prior: Prior = Horseshoe(),
    drift_prior: Prior | None = None,
    dims: Sequence[str],
    initial_variance: float = 0.0,
    increments: DynamicTripleGamma | None = None,
) -> Tensor:
    """Add the paths ``beta0 + sqrt_theta * (a unit random walk)`` to the model in context.

    Parameters
    ----------
    name
        Of the paths. Their parts are ``{name}_beta0``, ``{name}_sqrt_theta`` and ``{name}_innovations``.
    prior
        Of the constant parts.
    drift_prior
        Of the signed square roots of the innovation variances. By default the same family, with
        hyperparameters of its own.
    dims
        Time first, then the coefficients' dims.
    initial_variance
        Of the unit random walk before the first date.
    increments
        `DynamicTripleGamma` gives each step a scale of its own, in ``{name}_increments_log_psi``.

    Examples
    --------
    >>> with pm.Model(coords={"time": range(100), "feature": ["a", "b"]}):
    ...     path = models.random_walk_coefficients("path", dims=("time", "feature"))
    """
    drift_prior = prior if drift_prior is None else drift_prior
    check_prior(prior, "prior")
    check_prior(drift_prior, "drift_prior")
    check_initial_variance(initial_variance)
    check_increments(increments)
    if isinstance(dims, str) or len(dims) < 2:
        raise ValueError(
            f"dims must name time and then the coefficients, like ('time', 'feature'); got {dims!r}."
        )
    lengths_of(dims)
    level = prior.create_variable(f"{name}_beta0", dims=dims[1:])
    drift = drift_prior.create_variable(f"{name}_sqrt_theta", dims=dims[1:])
    walks, motion = add_walks(f"{name}_", dims, initial_variance, increments)
    values = level + drift * walks
    paths = pm.Deterministic(name, values, dims=tuple(dims))
    # The paths take the place of their two parts as a component.
    levels, drifts = (take_mark(part.owner.inputs[0]) for part in (level, drift))
    if levels and drifts:
        (first,), (second,) = levels.shrinkages, drifts.shrinkages
        both = (first, replace(second, members=second.members + second.members.size))
        mark(values, Coefficients(paths.name, both, levels.equation_index, level.name, drift.name, motion))
    return paths
