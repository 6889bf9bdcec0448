"""The Gibbs sampler against PyMC's own, which see only the graph's log density."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

from shrinkzoo import models
from shrinkzoo.models.compat import make_result
from shrinkzoo.models.sampling.nuts import run_nuts
from support.zoo import PRIORS, long_only

THRESHOLD = 4.5  # A correct sampler passes 1,000 such tests with probability 99%.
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
    return models.sample(model, draws=4000, tune=200, thin=2, chains=1, random_seed=1, **options).posterior


def largest_z(first, second):
    """The share of each sampler's draws below their joint quartiles, in Monte Carlo standard errors."""
    scores = []
    for a, b in zip(
        *(np.reshape(v[0], (v.shape[1], -1)).T for v in (np.asarray(first), np.asarray(second))), strict=True
    ):
        for cut in np.quantile(np.concatenate([a, b]), [0.25, 0.5, 0.75]):
            below = [1.0 * (draws < cut) for draws in (a, b)]
            if below[0].any() or below[1].any():
                sizes = [float(az.ess(share[None], method="mean")) for share in below]
                assert min(sizes) > 100
                error = np.sqrt(sum(share.var() / size for share, size in zip(below, sizes, strict=True)))
                scores.append(abs(below[0].mean() - below[1].mean()) / error)
    return max(scores)


def pymc_draws(model, draws):
    options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 2}
    if not model.discrete_value_vars:
        pytest.importorskip("nutpie")
        options |= {"nuts_sampler": "nutpie", "target_accept": 0.95}
    return pm.sample(draws, tune=500, chains=1, cores=1, model=model, **options).posterior


@long_only
@pytest.mark.parametrize("name", SAMPLED)
def test_every_prior_on_a_small_regression(name):
    model = models.regression(Y, X, prior=SAMPLED[name], volatility=models.ConstantVariance(3.0, 2.0))
    ours, theirs = gibbs(model), pymc_draws(model, 4000)
    names = ["beta0", *(variable.name for variable in model.free_RVs if variable.name in ours)]
    scores = {variable: largest_z(ours[variable], theirs[variable]) for variable in names}
    print(f"largest |z| {max(scores.values()):.2f}")
    assert max(scores.values()) < THRESHOLD, scores


@long_only
def test_components_in_a_users_model_are_the_builders_model():
    priors = {"prior": models.Horseshoe(), "drift_prior": models.TripleGamma(c=2.0, global_scale=0.5)}
    volatility = models.StochasticVolatility(mean_prior=(0.0, 0.5), persistence_prior=(5, 2), scale_prior=0.3)
    with pm.Model(coords={"time": range(len(Y)), "feature": ["a", "b"]}) as model:
        path = models.random_walk_coefficients("path", **priors, dims=("time", "feature"))
        h = volatility.create_variable("h", dims="time")
        pm.Normal("y", (path * X).sum(axis=1), pm.math.exp(h / 2), observed=Y, dims="time")
    options = {"volatility": volatility, "intercept": False, "standardize": False}
    ours, theirs = gibbs(models.tvp_regression(Y, X, **priors, **options)), pymc_draws(model, 2000)
    pairs = {
        "beta": "path",
        "log_variance": "h",
        "sqrt_theta_a": "path_sqrt_theta_a",
        "volatility_scale": "h_scale",
    }
    for name, users_name in pairs.items():
        assert largest_z(ours[name], theirs[users_name]) < THRESHOLD, name
    other = gibbs(models.tvp_regression(Y, X, prior=models.Ridge(), **options))
    assert largest_z(other["beta"], theirs["path"]) > THRESHOLD


def test_nuts_refuses_a_point_mass_and_names_the_alternatives():
    with pytest.raises(ValueError, match=r"beta0_included.*method='gibbs'.* NMIG"):
        models.sample(models.regression(Y, X, prior=models.SpikeAndSlab()), method="nuts")


def test_divergences_come_with_advice(monkeypatch):
    diverging = xr.Dataset({"diverging": (("chain", "draw"), [[True, False, True]])})
    monkeypatch.setattr(pm, "sample", lambda *args, **options: make_result({"sample_stats": diverging}))
    with pytest.warns(UserWarning, match=r"diverged in 2 of 3.*method='gibbs'"):
        run_nuts(models.regression(Y, X), draws=3, thin=1)
