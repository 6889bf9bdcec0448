"""Coefficients that drift, in the non-centred form of Frühwirth-Schnatter and Wagner (2010)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pymc as pm

from ..checks import check_flag, check_number
from ..kinds import Label, Table, Tensor
from ..marks import mark, take_mark
from ..priors import Horseshoe, Prior
from ..priors.base import check_prior
from ..priors.options import SIGNED, lengths_of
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
    X: Table | None = None,
    groups: Sequence[Label] | Mapping[Label, Label] | None = None,
    positive: bool = False,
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
    X, groups
        As in a prior's ``create_variable``. They apply to the constant parts and to the drifts.
    positive
        If true, the paths are the absolute values of ``{name}_signed``: random walks reflected at zero.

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
    check_flag(positive, "positive")
    if isinstance(dims, str) or len(dims) < 2:
        raise ValueError(
            f"dims must name time and then the coefficients, like ('time', 'feature'); got {dims!r}."
        )
    lengths_of(dims)
    options: dict[str, Any] = {key: own for key, own in {"X": X, "groups": groups}.items() if own is not None}
    level = prior.create_variable(f"{name}_beta0", dims=dims[1:], **options)
    drift = drift_prior.create_variable(f"{name}_sqrt_theta", dims=dims[1:], **options)
    walks, motion = add_walks(f"{name}_", dims, initial_variance, increments)
    values = level + drift * walks
    paths = pm.Deterministic(SIGNED.format(name) if positive else name, values, dims=tuple(dims))
    shown = pm.Deterministic(name, abs(paths), dims=tuple(dims)) if positive else paths
    # The paths take the place of their two parts as a component.
    levels, drifts = (take_mark(part.owner.inputs[0]) for part in (level, drift))
    if levels and drifts:
        (first,), (second,) = levels.shrinkages, drifts.shrinkages
        both = (first, replace(second, members=second.members + second.members.size))
        note = replace(levels, name=paths.name, shrinkages=both, drift=drift.name, motion=motion)
        mark(values, replace(note, positive=shown.name if positive else None))
    return shown
