"""The leave-one-out terms: log p(y_t | the draw, less what can be integrated out)."""

import numpy as np
import xarray as xr

from ..components.errors.base import SCALE
from ..forms import Integration
from ..gibbs.jit import Floats
from .closed_form import given_draw
from .coupled import coupled_terms
from .equations import Errors, errors_of
from .problem import Problem, in_chunks
from .sparse import sparse_errors


def terms_of(problem: Problem, draws: dict[str, Floats], chain: int, first: int) -> Floats:
    """(S, observed dates, parts), of one chain's draws, as in ``posterior``, from number `first` on."""
    design = problem.design
    match problem.integration:
        case Integration.NOTHING:
            return given_draw(design, draws["beta"], draws["precision"], draws.get(SCALE))[:, :, None]
        case Integration.ALL_PATHS:
            return _of_equations(problem, [errors_of(problem, draws, i) for i in range(design.y.shape[1])])
        case Integration.OWN_DATE:
            return coupled_terms(problem, draws, chain, first)[:, :, None] - np.log(design.y_scale).sum()


def _of_equations(problem: Problem, equations: list[Errors]) -> Floats:
    terms = np.stack([errors.log_densities() for errors in equations], axis=-1)[:, problem.observed]
    terms -= np.log(problem.design.y_scale)
    return terms if problem.separable else terms.sum(axis=-1, keepdims=True)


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
    out, equations = _empty(problem, sparse), range(problem.design.y.shape[1])
    for chain, rows, (theirs, draws) in in_chunks(problem, "Scoring 'posterior_sparse'", posterior, sparse):
        if problem.drifting and problem.integration is Integration.ALL_PATHS:
            out[chain, rows] = _of_equations(
                problem, [sparse_errors(problem, theirs, draws, i) for i in equations]
            )
        else:
            out[chain, rows] = terms_of(problem, draws, chain, rows.start)
    return out
