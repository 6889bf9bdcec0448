"""The leave-one-out terms: log p(y_t | the draw, less what can be integrated out)."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..components.errors.law import SCALE
from ..forms import Integration
from ..kinds import Floats
from .closed_form import given_draw
from .coupled import coupled_terms
from .equations import errors_of
from .problem import Problem, in_chunks
from .sparse import sparse_errors


def terms_of(
    problem: Problem,
    draws: dict[str, Floats],
    chain: int,
    first: int,
    errors: Any = errors_of,
    equations: list[int] | None = None,
) -> Floats:
    """(S, observed dates, parts), of one chain's draws, as in ``posterior``, from number `first` on.

    `errors` takes the place of `errors_of`. Of independent `equations`, some may be chosen.
    """
    design, coupled = problem.design, problem.coupled_dates
    if problem.integration is Integration.NOTHING:
        return given_draw(design, draws["beta"], draws["precision"], draws.get(SCALE))[:, :, None]
    terms = np.empty((len(draws["beta0"]), len(design.y), len(equations) if equations else problem.n_parts))
    if len(coupled) < problem.observed.sum():
        chosen = equations or list(range(len(design.variables)))
        densities = [errors(problem, draws, i).log_densities() for i in chosen]
        each = np.stack(densities, axis=-1) - np.log(design.y_scale[chosen])
        terms[:] = each if problem.separable else each.sum(axis=-1, keepdims=True)
    if len(coupled):
        units = np.where(np.isnan(design.y[coupled]), 0.0, np.log(design.y_scale)).sum(axis=1)
        terms[:, coupled, 0] = coupled_terms(problem, draws, coupled, chain, first) - units
    return terms[:, problem.observed]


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
