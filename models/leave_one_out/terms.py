"""The leave-one-out terms: log p(y_t | the draw, less what can be integrated out)."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from ..forms import Integration
from ..kinds import Floats
from .closed_form import given_draw
from .coupled import coupled_terms
from .equations import DeletedErrors, errors_of
from .lattice import shared_densities
from .problem import Arrays, Problem, in_chunks, only, packed
from .sparse import sparse_errors


def terms_of(
    problem: Problem,
    draws: Arrays,
    chain: int,
    first: int,
    errors: Callable[[Problem, Arrays, int], DeletedErrors] = errors_of,
    equations: list[int] | None = None,
) -> Floats:
    """(S, observed dates, parts), of one chain's draws, as in ``posterior``, from number `first` on.

    `errors` takes the place of `errors_of`. Of independent `equations`, some may be chosen.
    """
    design, coupled = problem.design, problem.coupled_dates
    if problem.integration is Integration.NOTHING:
        factors = problem.errors.fitted(draws.__getitem__)
        return given_draw(design, draws["beta"], draws["precision"], factors)[:, :, None]
    terms = np.empty((len(draws["beta0"]), len(design.y), len(equations) if equations else problem.n_parts))
    if len(coupled) < problem.observed.sum():
        chosen = equations or list(range(len(design.variables)))
        densities = _sharing_variance if problem.volatility.n_shared else _independent
        each = densities(problem, draws, {i: errors(problem, draws, i) for i in chosen})
        terms[:] = each if problem.separable else each.sum(axis=-1, keepdims=True)
    if len(coupled):
        units = np.where(np.isnan(design.y[coupled]), 0.0, np.log(design.y_scale)).sum(axis=1)
        terms[:, coupled, 0] = coupled_terms(problem, draws, coupled, chain, first) - units
    return terms[:, problem.observed]


def _independent(problem: Problem, draws: Arrays, errors: dict[int, DeletedErrors]) -> Floats:
    """The log densities (S, T, equations) of these equations' errors, in the user's units."""
    each = [
        own.log_densities(problem.log_variances(draws, np.s_[:, i]), problem.mixture(draws, np.s_[:, i]))
        for i, own in errors.items()
    ]
    return np.stack(each, axis=-1) - np.log(problem.design.y_scale[list(errors)])


def _sharing_variance(problem: Problem, draws: Arrays, errors: dict[int, DeletedErrors]) -> Floats:
    """Their joint log density (S, T, 1), if they share a log variance."""
    error, spread, known = (np.stack(parts, axis=-2) for parts in zip(*errors.values(), strict=True))
    out = np.empty((len(error), error.shape[2], 1))
    for s in range(len(out)):
        one = only(draws, s)
        volatility, mixture = problem.log_variances(one, 0), problem.mixture(one, 0)
        out[s, :, 0] = shared_densities(
            packed(error[s]), packed(spread[s]), packed(known), volatility, mixture
        )
    return out - np.log(problem.design.y_scale).sum()


def _empty(problem: Problem, draws: xr.Dataset) -> Floats:
    return np.empty((draws.sizes["chain"], draws.sizes["draw"], problem.observed.sum(), problem.n_parts))


def dense_terms(problem: Problem, posterior: xr.Dataset, *, levels: bool = False) -> Floats:
    """(chain, draw, observed dates, parts). With `levels`, the constant parts are integrated out too."""
    out = _empty(problem, posterior)
    for chain, rows, (draws,) in in_chunks(problem, "Leave-one-out", posterior, levels=levels):
        out[chain, rows] = terms_of(problem, draws, chain, rows.start)
    return out


def sparse_terms(problem: Problem, posterior: xr.Dataset, sparse: xr.Dataset) -> Floats:
    """The same of sparse draws, for weights from the dense terms without `levels`."""
    out = _empty(problem, sparse)
    for chain, rows, (theirs, draws) in in_chunks(problem, "Scoring 'posterior_sparse'", posterior, sparse):
        linear = problem.drifting and not problem.holds_paths
        errors = partial(sparse_errors, dense=theirs) if linear else errors_of
        out[chain, rows] = terms_of(problem, draws, chain, rows.start, errors)
    return out
