"""The leave-one-out terms of a user's model that need its graph: those of sparse draws, and refits."""

import numpy as np
import pymc as pm
import xarray as xr

from ..compat import groups_of, make_result
from ..results.components import LAST_DATE
from ..results.labels import of_draws
from ..results.own_fit import OwnFit, end_to_end
from ..sampling.own.measures import Measures
from ..sampling.own.plan import Plan
from ..sampling.own.result import checked_draws, log_likelihood_of


def plan_for(fit: OwnFit, model: object) -> Plan:
    """That of the model, if the result is its own."""
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be the pm.Model that was sampled, got {type(model).__name__}.")
    if LAST_DATE in fit.group("posterior").attrs:
        raise ValueError("model= needs the whole paths of your own model. Sample with keep_paths=True.")
    checked_draws(fit.idata, plan := Plan(model))
    return plan


def own_sparse_terms(fit: OwnFit, plan: Plan | None, group: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The dense terms that give the weights, and the terms at the sparse constant parts and drifts."""
    if plan is None:
        raise ValueError(
            "To score the sparse draws of your own model, pass that model: loo(idata, model=model)."
        )
    if any(component.breaks for component in fit.coefficients):
        raise ValueError(
            "Leave-one-out cannot score the sparse draws of a model with increments=. Their paths were cut "
            "into steps after seeing every date, so the score would be too good."
        )
    sparse = fit.group(group)
    # Sparsifying drops the draws of missing responses, which no term reads.
    dense = of_draws(fit.group("posterior"), sparse, group)
    absent = {v.name: dense[v.name] for v in plan.model.free_RVs if v.name not in sparse}
    trace = make_result(groups_of(fit.idata) | {"posterior": sparse.assign(absent)})
    draws = checked_draws(trace, plan)
    scored = end_to_end(log_likelihood_of(plan.model, draws, Measures(plan, draws, True)))
    weights = of_draws(fit.stored_terms().to_dataset(name="terms"), sparse, group)["terms"]
    return weights, weights.copy(data=np.asarray(scored))
