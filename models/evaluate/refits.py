"""Replace the leave-one-out terms that importance sampling cannot give."""

import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pymc as pm

from ..builders.origin import origin_of
from ..builders.recipe import ConjugateRecipe, Recipe
from ..builders.restrictions import Restrictions
from ..compat import Result, get_group
from ..data import Design
from ..gibbs.jit import announce_compilation
from ..kinds import Floats
from ..leave_one_out.importance import Estimate
from ..leave_one_out.problem import Problem
from ..predict.closed_forms import log_marginal_likelihood
from ..progress import progress_bar
from ..results.labels import read_group
from ..results.missing import read_missing
from ..sampling.layout import Layout
from ..sampling.points import last_draws
from ..sampling.refit import refit
from ..sampling.settings import DEFAULTS
from ..sampling.store import Store

_FEWEST_SWEEPS, _MOST_SWEEPS = 900, 12_000
_RUNGS = 3  # What a refit costs on average, in sweeps over those of one rung.


def recipe_for(idata: Result, problem: Problem, model: Any) -> Recipe | ConjugateRecipe:
    """That of the model, if the result is its own."""
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be the pm.Model that was sampled, got {type(model).__name__}.")
    if not ((origin := origin_of(model)) and origin.has_same_posterior and problem.unchanged):
        raise ValueError(
            "Refits need a builder's model whose posterior has not been changed. Leave model out."
        )
    recipe, constant = origin.recipe, read_group(idata, "constant_data")
    ours, theirs = problem.design, recipe.design
    same = (ours.form, ours.labels, ours.y.shape) == (theirs.form, theirs.labels, theirs.y.shape) and all(
        np.allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-9, atol=1e-12, equal_nan=True)
        for name in ("published", "X", "y_scale", "own_lag_mean")
    )
    if same and isinstance(recipe, Recipe):
        own = Store(Layout(recipe), 1, 1, keep_paths=False, log_likelihood=False).constant_data()
        attrs, names = own.attrs, ["time_varying", "initial_variance", "errors", "factors", "increments"]
        names += [name for name in attrs if name.endswith("prior")]
        given, fitted = (
            re.sub(r" at 0x\w+", "", str([str(a.get(n)) for n in names])) for a in (attrs, constant.attrs)
        )
        same = given == fitted and np.allclose(recipe.rounding, problem.rounding, rtol=1e-9, atol=0)
        same &= attrs.get("aggregates") == constant.attrs.get("aggregates")
        same &= not theirs.gaps or np.array_equal(theirs.gaps.tied, _tied(idata, ours))
        same &= all(np.array_equal(own.get(name, 0), constant.get(name, 0)) for name in Restrictions._fields)
    elif same:
        same = bool(np.isclose(log_marginal_likelihood(model), log_marginal_likelihood(idata), 1e-9))
    if not same:
        raise ValueError("The result is not of this model: their data, form or priors differ.")
    return recipe


def _tied(idata: Result, design: Design) -> Any:
    return read_missing(design, get_group(idata, "posterior"))["gap_tied"]


def with_refits(
    idata: Result, recipe: Recipe, found: Estimate, chosen: Any, seed: Any, cores: int, progressbar: bool
) -> tuple[Estimate, Floats]:
    """The estimate with the `chosen` terms refitted, and the Monte Carlo variances of those."""
    elpd, variance = np.where(chosen, 0.0, found.elpd), np.zeros(chosen.shape)
    with announce_compilation():
        store = Store(Layout(recipe), 1, 1, keep_paths=True, log_likelihood=False)
        parts, dates = store.problem.n_parts, np.flatnonzero(store.problem.observed)
        # Older results have one term for all equations.
        jobs = np.argwhere(np.broadcast_to(chosen, (len(dates), parts)))
        starts, sweeps = last_draws(idata, store.layout).load(), _sweeps(idata, parts, len(jobs))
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
