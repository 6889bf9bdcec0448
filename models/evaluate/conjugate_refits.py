"""Leave-one-out terms of a conjugate VAR that learns hyperparameters.

Given the hyperparameters a term has a closed form, so only the hyperparameters need importance weights. If
even those fail, as at an extreme date, the term is the ratio of the marginal likelihoods with the date and
without it.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from ..conjugate.hierarchy import Hierarchy
from ..conjugate.posterior import Posterior
from ..kinds import Floats
from ..results.labels import select


@dataclass(frozen=True, eq=False)
class _WithoutDate(Hierarchy):
    row: int

    def evaluate(self, point: Floats) -> tuple[float, Posterior]:
        density, posterior = super().evaluate(point)
        return density - posterior.exact_loo[self.row], posterior


def terms_given_hyperparameters(hierarchy: Hierarchy, draws: xr.Dataset) -> Floats:
    """(chain, draw, time, 1), from the `draws` of the hyperparameters."""
    design = hierarchy.base.design
    if hierarchy.extremes:
        draws = select(draws, "extreme_date", design.time[hierarchy.extremes.positions], "posterior")
    arrays = {str(name): array.transpose("chain", "draw", ...).to_numpy() for name, array in draws.items()}
    terms = np.empty((draws.sizes["chain"], draws.sizes["draw"], len(design.time)))
    for at in np.ndindex(terms.shape[:2]):
        terms[at] = hierarchy.given({name: array[at] for name, array in arrays.items()}).exact_loo
    return terms[..., None]


def evidence_ratio(hierarchy: Hierarchy, row: int) -> tuple[float, float]:
    """The log density of one date given the others, and its Monte Carlo variance."""
    without = _WithoutDate(hierarchy.base, hierarchy.learned, hierarchy.extremes, row)
    # The two samples have the same size, which cancels.
    ours, theirs = (one.approximation.log_weights for one in (hierarchy, without))
    variance = sum(softmax(logs).var() * len(logs) for logs in (ours, theirs))
    return float(logsumexp(ours) - logsumexp(theirs)), float(variance)
