"""Equations that do not factor: the date's own coefficients and log variances are integrated out."""

import numpy as np

from ..gibbs.jit import Floats
from ..gibbs.lanes import WIDTH
from ..gibbs.state import aligned
from .kernels import COPY_ROWS, Loadings, LogVariances, Residuals, coupled_densities
from .problem import Problem, packed

_BATCHES = 4  # Of eight copies of a date's latent values, where they are averaged by simulation.


def _given_neighbours(beta: Floats, level: Floats, initial_variance: float) -> tuple[Floats, Floats]:
    """The mean of each date's coefficients given the other dates', and its variance as a share of theta."""
    first = (1 + initial_variance) / (2 + initial_variance)
    mean = np.vstack([level + first * (beta[1] - level), (beta[:-2] + beta[2:]) / 2, beta[-2]])
    return mean, np.array([first, *[0.5] * (len(beta) - 2), 1.0])[:, None]


def one_draw(
    problem: Problem, draws: dict[str, Floats], s: int
) -> tuple[Residuals, LogVariances, Loadings, Floats]:
    """Standardised, with the errors' correlation last."""
    design, level = problem.design, draws["beta0"][s]
    (dates, size), lagged = design.y.shape, design.column_index < design.n_common
    pairs = np.column_stack([design.equation_index[~lagged], design.column_index[~lagged] - design.n_common])
    x = design.X_std[:, : design.n_common]
    beta = mean = np.broadcast_to(level, (dates, len(level)))
    share, drift = np.zeros((dates, 1)), np.zeros(len(level))
    if problem.drifting:
        beta, drift = design.to_standard_units(draws["beta"][s]), draws["sqrt_theta"][s]
        mean, share = _given_neighbours(beta, level, problem.initial_variance)
    error = design.y_std - np.einsum("tik,tk->ti", mean[:, lagged].reshape(dates, size, -1), x)
    spread = share * np.einsum("ik,tk->ti", drift[lagged].reshape(size, -1) ** 2, x**2)
    terms = (beta[:, ~lagged], mean[:, ~lagged], np.sqrt(share) * drift[~lagged])
    return (
        Residuals(*map(packed, (error, spread, problem.standard_rounding))),
        problem.log_variances({name: values[s : s + 1] for name, values in draws.items()}, 0),
        Loadings(pairs, *map(packed, terms)),
        packed(draws["correlation"][s]) if problem.form.error_matrix == "correlation" else np.eye(size),
    )


def coupled_terms(problem: Problem, draws: dict[str, Floats], chain: int, first: int) -> Floats:
    """(S, T), standardised."""
    dates, size = problem.design.y.shape
    out, scratch = np.zeros((len(draws["beta0"]), dates)), aligned(COPY_ROWS, WIDTH * size**2)
    # A shared factor takes a factorisation for each of its values, and does the copies' work in the tails.
    shared = bool(problem.tails) and problem.form.one_scale
    batches = 1 if shared else _BATCHES
    for s, row in enumerate(out):
        residuals, volatility, loadings, correlation = one_draw(problem, draws, s)
        # Seeded by position, so that the terms of a stored result can be computed again.
        rng = np.random.default_rng([chain, first + s])
        noise = rng.standard_normal((batches, WIDTH * (size + len(loadings.pairs))))
        uniform = rng.random((batches, WIDTH * size * (bool(problem.tails) and not shared)))
        mixture = problem.mixture({name: values[s : s + 1] for name, values in draws.items()}, 0)
        coupled_densities(residuals, volatility, loadings, correlation, mixture, noise, uniform, scratch, row)
    return out
