"""The Gibbs sampler against PyMC's own, which see only the graph's log density."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.graph import graph_replace

from shrinkzoo import models
from shrinkzoo.models.compat import make_result
from shrinkzoo.models.sampling.nuts import run_nuts
from shrinkzoo.models.sampling.settings import Settings
from support import misprints
from support.nuts import largest_z, nuts_summaries, stored_summaries
from support.zoo import PRIORS

THRESHOLD = 4.5  # A correct sampler passes 1,000 such tests with probability 99%.
DRAWS = 10_000
RNG = np.random.default_rng(0)
X = RNG.standard_normal((12, 2))
Y = 0.6 * X[:, 0] + RNG.standard_normal(12)

# NUTS cannot cross between a slab and a spike as narrow as the defaults', or follow a shape near zero.
SAMPLED = PRIORS | {
    "NMIG": models.NMIG(spike=0.05),
    "SSVS": models.SSVS(spike=0.3, slab=6.0),
    "NormalGamma": models.NormalGamma(a_prior=(6.0, 2.0), global_prior=(2.0, 0.6)),
    "R2D2": models.R2D2(1.5, 1.0),
}


def gibbs(model):
    options = {"progressbar": False, "check_convergence": False, "log_likelihood": False}
    return models.sample(model, draws=DRAWS, tune=200, thin=2, chains=1, random_seed=1, **options).posterior


def without_funnel(model):
    """The model's log density in coordinates where NUTS does not stick.

    A coefficient is z times a scale. Where a heavy tail makes the scale large, the data confine z to a range
    narrower than NUTS's step, so NUTS seldom gets there and then stays for long. So NUTS is given
    u = z sqrt(1 + T scale^2), whose posterior standard deviation is near one at any scale.
    """
    variables = [model["beta0"], *model.free_RVs]
    outputs = [model.logp(), *model.replace_rvs_by_values(variables)]
    z, shapes = model.rvs_to_values[model["beta0_z"]], model.eval_rv_shapes()
    with pm.Model() as changed:
        free = {value: pm.Flat(f"u{k}", shape=shapes[value.name]) for k, value in enumerate(model.value_vars)}
        scale = graph_replace(outputs[1], free | {z: pt.ones_like(free[z])}, strict=False)
        log_slope = -0.5 * pt.log1p(len(Y) * scale**2)
        logp, *values = graph_replace(outputs, free | {z: free[z] * pt.exp(log_slope)})
        pm.Potential("density", logp + log_slope.sum())
        for variable, value in zip(variables, values, strict=True):
            pm.Deterministic(variable.name, value)
    return changed


def pymc_draws(model, draws):
    options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 2}
    if not model.discrete_value_vars:
        pytest.importorskip("nutpie")
        options |= {"nuts_sampler": "nutpie", "target_accept": 0.95}
    return pm.sample(draws, tune=500, chains=1, cores=1, model=model, **options).posterior


def regression(prior):
    return models.regression(Y, X, prior=prior, volatility=models.ConstantVariance(3.0, 2.0))


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLED)
def test_every_prior_on_a_small_regression(name, pytestconfig):
    model = regression(SAMPLED[name])
    ours = gibbs(model)

    def sample():
        has_funnel = "beta0_z" in model.named_vars and not model.discrete_value_vars
        theirs = pymc_draws(without_funnel(model) if has_funnel else model, DRAWS)
        names = ["beta0", *(variable.name for variable in model.free_RVs if variable.name in ours)]
        return {name: theirs[name] for name in names}

    scores = largest_z(ours, nuts_summaries(pytestconfig, name, model, sample))
    assert max(scores.values()) < THRESHOLD, scores


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("NMIG", misprints.MissingP(spike=0.05)),
        ("TripleGamma", models.TripleGamma(c_prior=(5.0, 1.0))),
        ("Horseshoe", models.Horseshoe(global_prior=0.7)),
    ],
    ids=["a misprinted draw", "a shape's prior off by one", "a scale that is 30% too small"],
)
def test_a_sampler_of_a_slightly_different_prior_fails(name, wrong):
    summaries = stored_summaries(name, regression(SAMPLED[name]))
    assert max(largest_z(gibbs(regression(wrong)), summaries).values()) > THRESHOLD


@pytest.mark.slow
def test_components_in_a_users_model_are_the_builders_model(pytestconfig):
    priors = {"prior": models.Horseshoe(), "drift_prior": models.TripleGamma(c=2.0, global_scale=0.5)}
    volatility = models.StochasticVolatility(mean_prior=(0.0, 0.5), persistence_prior=(5, 2), scale_prior=0.3)
    with pm.Model(coords={"time": range(len(Y)), "feature": ["a", "b"]}) as model:
        path = models.random_walk_coefficients("path", **priors, dims=("time", "feature"))
        h = volatility.create_variable("h", dims="time")
        pm.Normal("y", (path * X).sum(axis=1), pm.math.exp(h / 2), observed=Y, dims="time")
    pairs = {
        "beta": "path",
        "log_variance": "h",
        "sqrt_theta_a": "path_sqrt_theta_a",
        "volatility_scale": "h_scale",
    }

    def sample():
        theirs = pymc_draws(model, 2000)
        return {name: theirs[users_name] for name, users_name in pairs.items()}

    summaries = nuts_summaries(pytestconfig, "components", model, sample)
    options = {"volatility": volatility, "intercept": False, "standardize": False}
    scores = largest_z(gibbs(models.tvp_regression(Y, X, **priors, **options)), summaries)
    assert max(scores.values()) < THRESHOLD, scores
    other = gibbs(models.tvp_regression(Y, X, prior=models.Ridge(), **options))
    assert largest_z(other, {"beta": summaries["beta"]})["beta"] > THRESHOLD


def test_nuts_refuses_a_point_mass_and_names_the_alternatives():
    with pytest.raises(ValueError, match=r"beta0_included.*method='gibbs'.* NMIG"):
        models.sample(models.regression(Y, X, prior=models.SpikeAndSlab()), method="nuts")


def test_divergences_come_with_advice(monkeypatch):
    diverging = xr.Dataset({"diverging": (("chain", "draw"), [[True, False, True]])})
    monkeypatch.setattr(pm, "sample", lambda *args, **options: make_result({"sample_stats": diverging}))
    with pytest.warns(UserWarning, match=r"diverged in 2 of 3.*method='gibbs'"):
        run_nuts(models.regression(Y, X), Settings("nuts", 0, False, True, True, False, 3, 1, 1))
