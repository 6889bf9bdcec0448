"""Equations with independent errors: all paths and the date's log variance are integrated out exactly."""

from typing import NamedTuple

import numpy as np

from ..components.errors.law import SCALE
from ..gibbs.scratch import make_work
from ..kinds import Floats
from .kernels import LogVariances, Mixture, add_densities, delete_dates
from .problem import Problem, packed

_DIFFUSE = 1e8  # Prior over sampling variance, beyond which the filter would lose half its digits.
_MOST_LEVELS = 128  # For more constant coefficients, the filter would cost as much as the sweeps.


class DeletedErrors(NamedTuple):
    """Of one standardised equation given the other dates, (S, T): N(0, spread + factor (known + exp(h)))."""

    error: Floats
    spread: Floats
    known: Floats  # (T,)
    volatility: LogVariances
    mixture: Mixture

    def log_densities(self) -> Floats:
        out = np.zeros(self.error.shape)
        error, spread, known = map(packed, (self.error, self.spread, self.known))
        add_densities(error, spread, known, self.volatility, self.mixture, out)
        return out


def weights_of(problem: Problem, draws: dict[str, Floats], volatility: LogVariances, i: int) -> Floats:
    weight = problem.fitted / (np.exp(volatility.paths) + problem.standard_rounding[:, i])
    return weight / draws[SCALE].reshape(*weight.shape, -1)[:, :, i] ** 2 if problem.tails else weight


def errors_of(problem: Problem, draws: dict[str, Floats], i: int) -> DeletedErrors:
    """The constant parts are integrated out too, if the draws have their prior variances and no other
    equation depends on them."""
    design, size = problem.design, problem.design.equation_sizes[i]
    own, x = design.equation_index == i, packed(problem.columns(draws, i).mT)
    level, volatility = draws["beta0"][:, own], problem.log_variances(draws, np.s_[:, i])
    weight, level_sd = weights_of(problem, draws, volatility, i), np.zeros(level.shape)
    if (
        problem.separable
        and "beta0_log_prior_variance" in draws
        and (problem.drifting or size <= _MOST_LEVELS)
    ):
        log_variance = draws["beta0_log_prior_variance"][:, own]
        information = np.median(weight[:, problem.fitted], axis=1, keepdims=True) * (x**2).sum(axis=2)
        with np.errstate(all="ignore"):
            free = np.exp(log_variance) * information < _DIFFUSE
            level, level_sd[:] = np.where(free, 0.0, level), np.where(free, np.exp(log_variance / 2), 0.0)

    def residual(j: int, slopes: Floats) -> Floats:
        fit = np.einsum("...k,...kt->...t", slopes, x[:, : slopes.shape[1]], order="C")
        return np.nan_to_num(draws["y"][:, :, j]) - fit

    direct = design.n_common if design.same_date == "residuals" else size
    error, spread = residual(i, level[:, :direct]), np.zeros(weight.shape)
    for j in range(size - direct):
        error -= level[:, direct + j, None] * residual(
            j, draws["beta0"][:, design.equation_index == j][:, :direct]
        )
    if problem.holds_paths:
        moves = design.to_standard_units(draws["beta"])[:, :, own] - level[:, None]
        error -= np.sum(moves * x.mT, axis=2)
    elif problem.drifting or level_sd.any():
        drift = packed(draws["sqrt_theta"][:, own]) if problem.drifting else np.zeros(level.shape)
        steps = problem.steps(draws, np.s_[..., own]).mT
        steps, work = packed(steps.reshape(-1, *steps.shape[-2:])), make_work(x.shape[2], size)
        delete_dates(x, level_sd, drift, weight, steps, work, error, spread)
    return DeletedErrors(
        error, spread, problem.standard_rounding[:, i], volatility, problem.mixture(draws, np.s_[:, i])
    )
