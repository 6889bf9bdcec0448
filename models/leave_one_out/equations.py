"""Equations with independent errors: all paths and the date's log variance are integrated out exactly."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..components.errors.law import FactorMixture
from ..components.volatility.law import LOG_VARIANCE
from ..gibbs.scratch import make_work
from ..kinds import Floats, Rng
from .kernels import delete_dates, fill_densities
from .lattice import shared_densities
from .neighbours import LogVariances
from .problem import Arrays, Problem, only, packed

_DIFFUSE = 1e8  # Prior over sampling variance, beyond which the filter would lose half its digits.
_MOST_LEVELS = 128  # For more constant coefficients, the filter would cost as much as the sweeps.


class DeletedErrors(NamedTuple):
    """Of one standardised equation given the other dates, (S, T): N(0, spread + factor (known + exp(h)))."""

    error: Floats
    spread: Floats
    known: Floats  # (T,)

    def log_densities(self, volatility: LogVariances, mixture: FactorMixture) -> Floats:
        """With each date's own factor and h integrated out."""
        out = np.empty(self.error.shape)
        fill_densities(packed(self.error), packed(self.spread), packed(self.known), volatility, mixture, out)
        return out


def weights_of(problem: Problem, draws: Arrays, i: int) -> Floats:
    """The precisions (S, T) of one equation's standardised errors."""

    def read(name: str) -> Floats:
        return np.atleast_3d(draws[name])[:, :, i]

    usual = np.exp(read(LOG_VARIANCE) - 2 * np.log(problem.design.y_scale[i]))
    return packed(problem.fitted / (usual + problem.standard_rounding[:, i]) / problem.errors.fitted(read))


def _levels(problem: Problem, draws: Arrays, i: int, x: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The mean and sd (S, K) of an equation's constant parts: their prior's, or their draws and 0.

    They are integrated out if the draws have their prior variances and no other equation depends on them.
    """
    own = problem.design.equation_index == i
    level, affordable = draws["beta0"][:, own], problem.drifting or own.sum() <= _MOST_LEVELS
    if not (problem.independent_given_variances and "beta0_log_prior_variance" in draws and affordable):
        return level, np.zeros(level.shape)
    log_variance = draws["beta0_log_prior_variance"][:, own]
    information = np.median(weight[:, problem.fitted], axis=1, keepdims=True) * (x**2).sum(axis=2)
    with np.errstate(all="ignore"):
        free = np.exp(log_variance) * information < _DIFFUSE
        return np.where(free, 0.0, level), packed(np.where(free, np.exp(log_variance / 2), 0.0))


def errors_of(problem: Problem, draws: Arrays, i: int) -> DeletedErrors:
    """Of equation i."""
    design, size = problem.design, problem.design.equation_sizes[i]
    own, x = design.equation_index == i, packed(problem.columns(draws, i).mT)
    weight = weights_of(problem, draws, i)
    level, level_sd = _levels(problem, draws, i, x, weight)

    def residual(j: int, slopes: Floats) -> Floats:
        fit = np.einsum("...k,...kt->...t", slopes, x[:, : slopes.shape[1]], order="C")
        return np.nan_to_num(draws["y"][:, :, j]) - fit

    direct = design.n_common if design.same_date == "residuals" else size
    error, spread = residual(i, level[:, :direct]), np.zeros(weight.shape)
    for j in range(size - direct):
        error -= level[:, direct + j, None] * residual(
            j, draws["beta0"][:, design.equation_index == j][:, :direct]
        )
    if problem.drifting or level_sd.any():
        drift = packed(draws["sqrt_theta"][:, own]) if problem.drifting else np.zeros(level.shape)
        steps = problem.step_variances(draws, np.s_[..., own]).mT
        steps, work = packed(steps.reshape(-1, *steps.shape[-2:])), make_work(x.shape[2], size)
        delete_dates(x, level_sd, drift, weight, steps, work, error, spread)
    return DeletedErrors(error, spread, problem.standard_rounding[:, i])


def side_by_side(errors: Iterable[DeletedErrors]) -> DeletedErrors:
    """Of several equations, along a last axis."""
    return DeletedErrors(*(np.stack(parts, axis=-1) for parts in zip(*errors, strict=True)))


def sharing_variance(
    problem: Problem, draws: Arrays, errors: DeletedErrors, rng: Rng | None = None
) -> tuple[Floats, Floats]:
    """`shared_densities` (S, T, M) of all equations' errors. The shared log variance needs an `rng`."""
    (densities, shared), known = np.empty((2, *errors.error.shape)), packed(errors.known.T)
    for s, (error, spread) in enumerate(zip(errors.error, errors.spread, strict=True)):
        one, uniform = only(draws, s), rng.random(error.shape) if rng else np.empty((0, 0))
        volatility, mixture = problem.log_variances(one, 0), problem.mixture(one, 0)
        densities[s], shared[s] = shared_densities(
            packed(error.T), packed(spread.T), known, volatility, mixture, uniform
        )
    return densities, shared
