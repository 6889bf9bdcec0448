"""One date's density in some draws, as a function of its response and of a variance added to its error."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..gibbs.jit import Floats
from .coupled import coupled_terms, one_draw
from .equations import Errors, errors_of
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
            return Errors(error + shift, spread, known + variance, volatility, mixture).log_densities()[:, at]

        return OneDate(error[:, [at]], of_equation)

    design, by_date = problem.design, ["log_variance", *["beta"] * problem.drifting]
    near = draws | {name: packed(draws[name][:, window]) for name in by_date}

    def moved(shift: Floats | float, variance: Floats | float) -> Problem:
        y = design.y[window] + shift * design.y_scale
        short = replace(design, time=design.time[window], y=y, X=design.X[window])
        return problem._replace(
            design=short, rounding=problem.rounding[window] + variance * design.y_scale**2
        )

    def of_system(shift: Floats, variance: Floats) -> Floats:
        return coupled_terms(moved(shift, variance), near, seed, 0)[:, at]

    still = moved(0.0, 0.0)
    return OneDate(
        np.array([one_draw(still, near, s)[0].value[at] for s in range(len(near["beta0"]))]), of_system
    )
