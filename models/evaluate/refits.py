"""Replace the leave-one-out terms that importance sampling cannot give."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import xarray as xr

from ..builders.origin import origin_of
from ..builders.recipe import ConjugateRecipe, Recipe
from ..builders.restrictions import Restrictions
from ..compat import Result, get_group
from ..data import Design
from ..gibbs.jit import announce_compilation
from ..kinds import Flags, Floats, Seed
from ..leave_one_out.importance import Estimate
from ..predict.closed_forms import log_marginal_likelihood
from ..progress import progress_bar
from ..results.fit import Fit
from ..results.missing import read_missing
from ..sampling.builder_chain import last_draws
from ..sampling.builder_store import BuilderStore
from ..sampling.refit import refit
from ..sampling.settings import DEFAULTS

_FEWEST_SWEEPS, _MOST_SWEEPS = 900, 12_000
_RUNGS = 3  # What a refit costs on average, in sweeps over those of one rung.


def recipe_for(idata: Result, model: object) -> Recipe | ConjugateRecipe:
    """That of the model, if the result is its own."""
    fit = Fit(idata, "Refits need a builder's model. For your own, leave model out.")
    fit.check_leave_one_out()
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be the pm.Model that was sampled, got {type(model).__name__}.")
    if not ((origin := origin_of(model)) and origin.has_same_posterior and fit.unchanged):
        raise ValueError(
            "Refits need a builder's model whose posterior has not been changed. Leave model out."
        )
    recipe, same = origin.recipe, _same_data(fit.design, origin.recipe.design)
    if same and isinstance(recipe, Recipe):
        same = _same_choices(fit, recipe)
    elif same:
        same = bool(np.isclose(log_marginal_likelihood(model), log_marginal_likelihood(idata), 1e-9))
    if not same:
        raise ValueError("The result is not of this model: their data, form or priors differ.")
    return recipe


def _same_data(ours: Design, theirs: Design) -> bool:
    return (ours.form, ours.labels, ours.y.shape) == (theirs.form, theirs.labels, theirs.y.shape) and all(
        np.allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-9, atol=1e-12, equal_nan=True)
        for name in ("published", "X", "y_scale", "own_lag_mean")
    )


def _same_choices(fit: Fit, recipe: Recipe) -> bool:
    """Whether the recipe would write into a result what the fit holds."""
    written = recipe.description()
    names = ["time_varying", "initial_variance", "errors", "factors", "increments", "aggregates"]
    names += [name for name in written.attrs if name.endswith("prior")]

    def settings(constant: xr.Dataset) -> list[str]:
        return [re.sub(r" at 0x\w+", "", str(constant.attrs.get(name))) for name in names]

    if settings(written) != settings(fit.constant):
        return False
    if gaps := recipe.design.gaps:
        tied = read_missing(fit.design, fit.draws())["gap_tied"]
        if not np.array_equal(gaps.tied, tied):
            return False
    return np.allclose(recipe.rounding, fit.rounding, rtol=1e-9, atol=0) and all(
        np.array_equal(written.get(name, 0), fit.constant.get(name, 0)) for name in Restrictions._fields
    )


def with_refits(
    idata: Result, recipe: Recipe, found: Estimate, chosen: Flags, seed: Seed, cores: int, progressbar: bool
) -> tuple[Estimate, Floats]:
    """The estimate with the `chosen` terms refitted, and the Monte Carlo variances of those."""
    elpd, variance = np.where(chosen, 0.0, found.elpd), np.zeros(chosen.shape)
    with announce_compilation():
        store = BuilderStore(recipe, 1, 1, keep_paths=True, log_likelihood=False)
        parts, dates = store.problem.n_parts, np.flatnonzero(store.problem.observed)
        # Older results have one term for all equations.
        jobs = np.argwhere(np.broadcast_to(chosen, (len(dates), parts)))
        starts, sweeps = last_draws(idata, recipe).load(), _sweeps(idata, parts, len(jobs))
        seeds = np.random.SeedSequence(np.random.default_rng(seed).integers(2**63)).spawn(len(jobs))

        def run(k: int) -> tuple[float, float]:
            return refit(store, starts, dates[jobs[k, 0]], jobs[k, 1], sweeps, seeds[k])

        with (
            progress_bar(
                "Refitting", len(jobs), show=progressbar and bool(len(jobs)), unit="terms"
            ) as update,
            ThreadPoolExecutor(cores) as pool,
        ):
            # An error or Ctrl-C here cancels the refits that have not begun.
            for k, (term, error) in enumerate(pool.map(run, range(len(jobs)))):
                at = (jobs[k, 0], min(jobs[k, 1], chosen.shape[1] - 1))
                elpd[at], variance[at] = elpd[at] + term, variance[at] + error
                update(k + 1)
    pareto_k = np.where(chosen, 0.0, found.pareto_k)
    return Estimate(found.fitted, elpd, pareto_k, found.errors * ~chosen), variance


def _sweeps(idata: Result, parts: int, refits: int) -> int:
    """For each rung, so that all refits take about as long as the fit did."""
    posterior = get_group(idata, "posterior")
    tune = posterior.attrs.get("tuning_steps", DEFAULTS["gibbs"]["tune"])
    chain = tune + posterior.sizes["draw"] * posterior.attrs.get("thin", DEFAULTS["gibbs"]["thin"])
    share = parts * posterior.sizes["chain"] * chain / (_RUNGS * max(refits, 1))
    return int(np.clip(share, _FEWEST_SWEEPS, _MOST_SWEEPS))
