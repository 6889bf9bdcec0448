"""The leave-one-out terms: log p(y_ti | its date's earlier series, the draw less what is integrated out).

By the chain rule, the terms of a date add up to its joint log density in every form.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from ..forms import Integration
from ..kinds import Floats
from .closed_form import given_draw
from .coupled import coupled_terms
from .equations import DeletedErrors, errors_of, sharing_variance, side_by_side
from .problem import Arrays, Problem, in_chunks
from .sparse import sparse_errors


def terms_of(
    problem: Problem,
    draws: Arrays,
    chain: int,
    first: int,
    errors: Callable[[Problem, Arrays, int], DeletedErrors] = errors_of,
    equations: list[int] | None = None,
) -> Floats:
    """(S, observed dates, M), of one chain's draws, as in ``posterior``, from number `first` on.

    A missing response has the term 0. `errors` takes the place of `errors_of`. Of independent `equations`,
    some may be chosen.
    """
    design, coupled = problem.design, problem.coupled_dates
    chosen = equations or list(range(len(design.variables)))
    terms = np.empty((len(draws["beta0"]), len(design.y), len(chosen)))
    if len(coupled) < problem.observed.sum():
        each = [errors(problem, draws, i) for i in chosen]
        if problem.volatility.n_shared:
            terms[:], _ = sharing_variance(problem, draws, side_by_side(each))
        else:
            for k, (i, own) in enumerate(zip(chosen, each, strict=True)):
                volatility = problem.log_variances(draws, np.s_[:, i])
                terms[:, :, k] = own.log_densities(volatility, problem.mixture(draws, np.s_[:, i]))
    if len(coupled):
        terms[:, coupled] = coupled_terms(problem, draws, coupled, chain, first).log_density
    units = np.where(np.isnan(design.y), 0.0, np.log(design.y_scale))[:, chosen]
    return terms[:, problem.observed] - units[problem.observed]


def _by_part(
    problem: Problem,
    draws: Arrays,
    chain: int,
    first: int,
    errors: Callable[[Problem, Arrays, int], DeletedErrors] = errors_of,
) -> Floats:
    """(S, observed dates, parts): the terms of equations that are not independent are added up."""
    if problem.integration is Integration.NOTHING:
        factors = problem.errors.fitted(draws.__getitem__)
        return given_draw(problem.design, draws["beta"], draws["precision"], factors)[:, :, None]
    terms = terms_of(problem, draws, chain, first, errors)
    return terms if problem.separable else terms.sum(axis=-1, keepdims=True)


def _empty(problem: Problem, draws: xr.Dataset) -> Floats:
    return np.empty((draws.sizes["chain"], draws.sizes["draw"], problem.observed.sum(), problem.n_parts))


def dense_terms(problem: Problem, posterior: xr.Dataset, *, levels: bool = False) -> Floats:
    """(chain, draw, observed dates, parts). With `levels`, the constant parts are integrated out too."""
    out = _empty(problem, posterior)
    for chain, rows, (draws,) in in_chunks(problem, "Leave-one-out", posterior, levels=levels):
        out[chain, rows] = _by_part(problem, draws, chain, rows.start)
    return out


def sparse_terms(problem: Problem, posterior: xr.Dataset, sparse: xr.Dataset) -> Floats:
    """The same of sparse draws, for weights from the dense terms without `levels`."""
    if problem.steps.has_scales:
        raise ValueError(
            "Leave-one-out cannot score the sparse draws of a model with increments=. Their paths were cut "
            "into steps after seeing every date, so the score would be too good. Score group='posterior', or "
            "compare dense and sparse draws by models.backtest with postprocess=."
        )
    out = _empty(problem, sparse)
    for chain, rows, (theirs, draws) in in_chunks(problem, "Scoring 'posterior_sparse'", posterior, sparse):
        errors = partial(sparse_errors, dense=theirs) if problem.drifting else errors_of
        out[chain, rows] = _by_part(problem, draws, chain, rows.start, errors)
    return out
