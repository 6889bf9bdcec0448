"""Responses drawn from the distributions whose densities are the leave-one-out terms.

ArviZ weights each replication by the inverse of its term, which is right only if the two agree on what is
given: the other dates and the date's earlier series, but not the date's own latent values.
"""

import numpy as np

from ..kinds import Floats, Rng
from .coupled import coupled_terms
from .equations import errors_of, sharing_variance, side_by_side
from .problem import Arrays, Problem


def replications_of(problem: Problem, draws: Arrays, chain: int, first: int, rng: Rng) -> Floats:
    """(S, T, M) in the user's units, and NaN where a response is missing. The rest is as in `terms_of`."""
    count, dates, size = shape = draws["y"].shape
    design, coupled = problem.design, problem.coupled_dates
    # An error is N(0, spread + factor * usual).
    error, spread, usual = np.zeros((3, *shape))
    if len(coupled) < problem.observed.sum():
        errors = side_by_side(errors_of(problem, draws, i) for i in range(size))
        own = np.stack([problem.log_variances(draws, np.s_[:, i]).draw(rng) for i in range(size)], axis=-1)
        shared = sharing_variance(problem, draws, errors, rng)[1] if problem.volatility.n_shared else 0.0
        error, spread, usual = errors.error, errors.spread, errors.known + np.exp(own + shared)
    if len(coupled):
        found = coupled_terms(problem, draws, coupled, chain, first, rng)
        error[:, coupled], usual[:, coupled] = found.error, found.usual
        spread[:, coupled] = np.maximum(found.variance - found.usual, 0.0)  # Negative only by rounding.
    factors = problem.errors.new(draws.__getitem__, (count, dates), rng)
    return design.y + design.y_scale * (
        np.sqrt(spread + factors * usual) * rng.standard_normal(shape) - error
    )
