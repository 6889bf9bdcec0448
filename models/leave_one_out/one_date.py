"""One date's density in some draws, as a function of its response and of a variance added to its error."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kinds import Floats
from .coupled import coupled_terms, one_draw
from .equations import DeletedErrors, errors_of
from .problem import Arrays, Problem, packed


class OneDate(NamedTuple):
    """Standardised, for the R responses of one part."""

    errors: Floats  # (S, R)
    log_density: Callable[[Floats, Floats], Floats]
    """(S,), with the first argument added to the responses and the second to their variances."""


def one_date(problem: Problem, draws: Arrays, t: int, part: int, seed: int) -> OneDate:
    """It keeps only what the date needs."""
    return _of_equation(problem, draws, t, part) if problem.separable else _of_system(problem, draws, t, seed)


def _of_equation(problem: Problem, draws: Arrays, t: int, i: int) -> OneDate:
    error, spread, known = (values[..., [t]] for values in errors_of(problem, draws, i))
    volatility, mixture = problem.log_variances(draws, np.s_[:, i]).at(t), problem.mixture(draws, np.s_[:, i])

    def log_density(shift: Floats, variance: Floats) -> Floats:
        return DeletedErrors(error + shift, spread, known + variance).log_densities(volatility, mixture)[:, 0]

    return OneDate(error, log_density)


def _of_system(problem: Problem, draws: Arrays, t: int, seed: int) -> OneDate:
    design, window, at = problem.design, slice(max(t - 1, 0), t + 2), min(t, 1)
    by_date = ["y", "x", *problem.paths, *(["beta"] if problem.drifting else [])]
    near = draws | {name: packed(draws[name][:, window]) for name in by_date}
    short = replace(design, time=design.time[window], y=design.y[window], X=design.X[window])
    still = problem._replace(design=short, rounding=problem.rounding[window])

    def log_density(shift: Floats, variance: Floats) -> Floats:
        widened = still._replace(rounding=still.rounding + variance * design.y_scale**2)
        terms = coupled_terms(widened, near | {"y": near["y"] + shift}, np.array([at]), seed, 0)
        return terms.log_density[:, 0].sum(axis=1)

    return OneDate(np.array([_errors(still, near, s, at) for s in range(len(near["beta0"]))]), log_density)


def _errors(problem: Problem, draws: Arrays, s: int, t: int) -> Floats:
    """Of the responses against their mean. As regressors at lag 0 they stay as they are."""
    draw = one_draw(problem, draws, s)
    residuals, loadings = draw.residuals, draw.loadings
    errors, (i, j) = residuals.value[t], loadings.pairs.T
    if problem.design.same_date == "responses":
        return errors - np.bincount(i, loadings.mean[t] * residuals.source[t, j], len(errors))
    return errors
