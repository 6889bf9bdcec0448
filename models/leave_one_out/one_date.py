"""One date's density in some draws, as a function of its response and of a variance added to its error."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..components.increments import LOG_PSI
from ..components.volatility.law import FACTOR_VARIANCE
from ..kinds import Floats
from .coupled import coupled_terms, one_draw
from .equations import DeletedErrors, errors_of
from .problem import Problem, packed


class OneDate(NamedTuple):
    """Standardised, for the R responses of one part."""

    errors: Floats  # (S, R)
    log_density: Callable[[Floats, Floats], Floats]
    """(S,), with the first argument added to the responses and the second to their variances."""


def one_date(problem: Problem, draws: dict[str, Floats], t: int, part: int, seed: int) -> OneDate:
    """It keeps only the date and its neighbours."""
    window, at = slice(max(t - 1, 0), t + 2), min(t, 1)
    if problem.separable:
        whole = errors_of(problem, draws, part)
        error, spread, known, paths = (packed(a[..., window]) for a in (*whole[:3], whole.volatility.paths))
        volatility, mixture = whole.volatility._replace(paths=paths), whole.mixture

        def of_equation(shift: Floats, variance: Floats) -> Floats:
            return DeletedErrors(
                error + shift, spread, known + variance, volatility, mixture
            ).log_densities()[:, at]

        return OneDate(error[:, [at]], of_equation)
    design, by_date = problem.design, ["y", "x", "log_variance", *["beta"] * problem.drifting]
    by_date += [FACTOR_VARIANCE] * problem.form.has_factors + [LOG_PSI] * bool(problem.increments)
    near = draws | {name: packed(draws[name][:, window]) for name in by_date}
    short = replace(design, time=design.time[window], y=design.y[window], X=design.X[window])
    still = problem._replace(design=short, rounding=problem.rounding[window])

    def of_system(shift: Floats, variance: Floats) -> Floats:
        widened = still._replace(rounding=still.rounding + variance * design.y_scale**2)
        return coupled_terms(widened, near | {"y": near["y"] + shift}, np.array([at]), seed, 0)[:, 0]

    return OneDate(np.array([_errors(still, near, s, at) for s in range(len(near["beta0"]))]), of_system)


def _errors(problem: Problem, draws: dict[str, Floats], s: int, t: int) -> Floats:
    """Of the responses against their mean. As regressors at lag 0 they stay as they are."""
    residuals, _, loadings, _ = one_draw(problem, draws, s)
    errors, (i, j) = residuals.value[t], loadings.pairs.T
    if problem.design.same_date == "responses":
        return errors - np.bincount(i, loadings.mean[t] * residuals.source[t, j], len(errors))
    return errors
