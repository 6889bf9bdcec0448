"""Equations that do not factor: the date's own coefficients and log variances are integrated out.

So is a missing response, by drowning it in a variance so wide that its value no longer matters.
"""

import numpy as np

from ..gibbs.lanes import WIDTH
from ..gibbs.state import aligned
from ..kinds import Floats, Integers
from .kernels import COPY_ROWS, Loadings, LogVariances, Residuals, coupled_densities
from .problem import Problem, packed

_BATCHES = 4  # Of eight copies of a date's latent values, where they are averaged by simulation.
_WIDE = 1e7  # Times the series' mean squared change. A term is off by its inverse, and loses as many digits.


def _given_neighbours(beta: Floats, level: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """The mean of each date's coefficients given the other dates', and its variance as a share of theta."""
    before, later = np.vstack([level, beta[:-1]]), steps[:-1] / (steps[:-1] + steps[1:])
    mean = np.vstack([before[:-1] + later * (beta[1:] - before[:-1]), before[-1]])
    return mean, np.vstack([later * steps[1:], steps[-1]])


def one_draw(
    problem: Problem, draws: dict[str, Floats], s: int
) -> tuple[Residuals, LogVariances, Loadings, Floats]:
    """Standardised, with the errors' correlation last, or the factors' loadings."""
    design, level = problem.design, draws["beta0"][s]
    (dates, size), lagged = design.y.shape, design.column_index < design.n_common
    pairs = np.column_stack([design.equation_index[~lagged], design.column_index[~lagged] - design.n_common])
    y, x = draws["y"][s], draws["x"][s, :, : design.n_common]
    beta = mean = level[None]
    share, drift = np.zeros((dates, 1)), np.zeros(len(level))
    if problem.drifting:
        beta, drift = design.to_standard_units(draws["beta"][s]), draws["sqrt_theta"][s]
        steps = problem.steps(draws, s)
        mean, share = (beta, share) if problem.holds_paths else _given_neighbours(beta, level, steps)
    sd = np.sqrt(share) * drift
    error = y - np.einsum("...ik,...k->...i", mean[:, lagged].reshape(len(mean), size, -1), x)
    spread = np.einsum("tik,tk->ti", sd[:, lagged].reshape(dates, size, -1) ** 2, x**2)
    source, apart = error, np.zeros(spread.shape)
    if design.same_date == "responses":
        source, spread, apart = draws["x"][s, :, design.n_common :], apart, spread
    if design.has_gaps:
        spread = np.where(np.isnan(design.y), _WIDE * np.mean(np.diff(y, axis=0) ** 2, axis=0), spread)
    terms = np.broadcast_arrays(beta[:, ~lagged], mean[:, ~lagged], sd[:, ~lagged])
    joining = draws[name][s] if (name := problem.form.error_matrix) != "none" else np.eye(size)
    return (
        Residuals(*map(packed, (error, source, spread, apart, problem.standard_rounding))),
        problem.log_variances({name: values[s : s + 1] for name, values in draws.items()}, 0),
        Loadings(pairs, *map(packed, terms)),
        packed(joining / design.y_scale[:, None] if problem.form.has_factors else joining),
    )


def coupled_terms(
    problem: Problem, draws: dict[str, Floats], dates: Integers, chain: int, first: int
) -> Floats:
    """(S, dates), standardised."""
    missing, size = np.isnan(problem.design.y), len(problem.design.variables)
    out, scratch = np.zeros((len(draws["beta0"]), len(missing))), aligned(COPY_ROWS, WIDTH * size**2)
    # A shared factor takes a factorisation for each of its values, and does the copies' work in the tails.
    shared = bool(problem.tails) and problem.form.one_scale
    batches = 1 if shared else _BATCHES
    for s, row in enumerate(out):
        residuals, volatility, loadings, joining = one_draw(problem, draws, s)
        # Seeded by position, so that the terms of a stored result can be computed again.
        rng = np.random.default_rng([chain, first + s])
        noise = rng.standard_normal((batches, WIDTH * (len(volatility.paths) + len(loadings.pairs))))
        uniform = rng.random((batches, WIDTH * size * (bool(problem.tails) and not shared)))
        mixture = problem.mixture({name: values[s : s + 1] for name, values in draws.items()}, 0)
        parts = (residuals, volatility, loadings, joining, mixture)
        coupled_densities(*parts, noise, uniform, scratch, dates, row)
        if missing.any():
            row += 0.5 * np.log(2 * np.pi * np.where(missing, residuals.spread, 1.0)).sum(
                axis=1, where=missing
            )
    return out[:, dates]
