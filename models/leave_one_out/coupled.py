"""Equations that do not factor: the date's own coefficients and log variances are integrated out.

So is a missing response, by drowning it in a variance so wide that its value no longer matters.
"""

import numpy as np

from ..gibbs.lanes import WIDTH
from ..gibbs.state import aligned
from ..kinds import Floats, Integers, Rng
from .kernels import COPY_ROWS, CopyNumbers, Coupled, InTurn, Loadings, Residuals, coupled_densities
from .problem import Arrays, Problem, only, packed

_BATCHES = 4  # Of eight copies of a date's latent values, where they are averaged by simulation.
_WIDE = 1e7  # Times the series' mean squared change. A term is off by its inverse, and loses as many digits.


def _given_neighbours(beta: Floats, level: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """The mean of each date's coefficients given the other dates', and its variance as a share of theta."""
    before, later = np.vstack([level, beta[:-1]]), steps[:-1] / (steps[:-1] + steps[1:])
    mean = np.vstack([before[:-1] + later * (beta[1:] - before[:-1]), before[-1]])
    return mean, np.vstack([later * steps[1:], steps[-1]])


def one_draw(problem: Problem, draws: Arrays, s: int) -> Coupled:
    design, level = problem.design, draws["beta0"][s]
    (dates, size), lagged = design.y.shape, design.column_index < design.n_common
    pairs = np.column_stack([design.equation_index[~lagged], design.column_index[~lagged] - design.n_common])
    y, x = draws["y"][s], draws["x"][s, :, : design.n_common]
    beta = mean = level[None]
    share, drift = np.zeros((dates, 1)), np.zeros(len(level))
    if problem.drifting:
        beta, drift = design.to_standard_units(draws["beta"][s]), draws["sqrt_theta"][s]
        steps = problem.step_variances(draws, s)
        mean, share = _given_neighbours(beta, level, steps)
    sd = np.sqrt(share) * np.abs(drift)
    error = y - np.einsum("...ik,...k->...i", mean[:, lagged].reshape(len(mean), size, -1), x)
    spread = np.einsum("tik,tk->ti", sd[:, lagged].reshape(dates, size, -1) ** 2, x**2)
    source, apart = error, np.zeros(spread.shape)
    if design.same_date == "responses":
        source, spread, apart = draws["x"][s, :, design.n_common :], apart, spread
    if design.has_gaps:
        spread = np.where(np.isnan(design.y), _WIDE * np.mean(np.diff(y, axis=0) ** 2, axis=0), spread)
    terms = np.broadcast_arrays(beta[:, ~lagged], mean[:, ~lagged], sd[:, ~lagged])
    one = only(draws, s)
    return Coupled(
        Residuals(*map(packed, (error, source, spread, apart, problem.standard_rounding))),
        problem.log_variances(one, 0),
        problem.volatility.n_shared,
        Loadings(pairs, *map(packed, terms)),
        packed(problem.form.joining(design, lambda name: draws[name][s])),
        problem.mixture(one, 0),
    )


def _copy_numbers(problem: Problem, draw: Coupled, rng: Rng) -> CopyNumbers:
    rows, per_date = len(draw.volatility.paths), problem.errors.per_date
    # A shared factor takes a factorisation for each of its values, and does the copies' work in the tails.
    batches = 1 if problem.errors.is_random and per_date == 1 else _BATCHES
    return CopyNumbers(
        normal=rng.standard_normal((batches, WIDTH * (rows + len(draw.loadings.pairs)))),
        factor=rng.random((batches, WIDTH * per_date if per_date > 1 else 0)),
        component=rng.random((batches, WIDTH * rows)),
    )


def coupled_terms(
    problem: Problem, draws: Arrays, dates: Integers, chain: int, first: int, rng: Rng | None = None
) -> InTurn:
    """Each (S, dates, M), standardised. A missing response has the term 0. The errors need an `rng`."""
    missing, size = np.isnan(problem.design.y[dates]), len(problem.design.variables)
    out = np.zeros((len(InTurn._fields), len(draws["beta0"]), *missing.shape))
    scratch = aligned(COPY_ROWS, WIDTH * size**2)
    for s in range(out.shape[1]):
        draw = one_draw(problem, draws, s)
        # Seeded by position, so that the terms of a stored result can be computed again.
        numbers = _copy_numbers(problem, draw, np.random.default_rng([chain, first + s]))
        values = 1 if numbers.factor.size else draw.mixture.factors.shape[1]  # Of a factor that all share.
        table = InTurn(*aligned(len(InTurn._fields), size + 1, WIDTH * len(numbers.normal) * values))
        uniform = rng.random(missing.shape) if rng else np.empty((0, size))
        coupled_densities(draw, numbers, scratch, table, dates, uniform, InTurn(*out[:, s]))
    found = InTurn(*out)
    found.log_density[:, missing] = 0.0
    return found
