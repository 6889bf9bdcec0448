"""The dynamic triple gamma in the graph and in forecasts, against its definition by counts."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

from shrinkzoo import models
from shrinkzoo.models import DynamicTripleGamma
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.graphs import log_densities
from shrinkzoo.models.sampling.diagnostics import diagnostics
from support.ancestral import draw_many
from support.fits import fit, small_data
from support.own_models import T, paths, small_model
from support.zoo import LONG

COUNT = 20_000


def next_lambda(last, a, c, rho, rng):
    count = rng.poisson(a / c * last * rho / (1 - rho))
    return rng.gamma(a + count, c / a * (1 - rho))


def by_counts(a, c, rho, rng):
    """psi at three dates."""
    chain = [rng.gamma(a, c / a, COUNT)]
    for _ in range(3):
        chain.append(next_lambda(chain[-1], a, c, rho, rng))
    return stats.invgamma.rvs(c, scale=chain[1:], random_state=rng).T


def p_value(law, rho):
    with small_model() as model:
        paths(increments=law)
    rng = np.random.default_rng(0)
    ours = np.exp(draw_many([model["path_increments_log_psi"]], COUNT, rng)[0][:, :3, 1])
    theirs = by_counts(law.a, law.c, rho, rng)
    tests = [stats.kstest(ours[:, t], stats.f(2 * law.a, 2 * law.c).cdf) for t in (0, 2)]
    tests += [stats.ks_2samp(ours[:, t] / ours[:, 0], theirs[:, t] / theirs[:, 0]) for t in (1, 2)]
    return min(test.pvalue for test in tests)


@pytest.mark.slow
def test_the_graph_draws_from_the_definition():
    learned = 0.95 * np.sqrt(np.random.default_rng(1).beta(4.0, 1.5, COUNT))
    assert p_value(DynamicTripleGamma(0.3, 2.0, persistence_prior=(4.0, 1.5)), learned) > 0.001
    assert p_value(DynamicTripleGamma(0.3, 2.0, persistence=0), 0.0) > 0.001
    assert p_value(DynamicTripleGamma(1.5, 3.0, persistence=0.8), 0.8) > 0.001
    assert p_value(DynamicTripleGamma(1.5, 3.0, persistence=0.8), 0.7) < 1e-4


@pytest.mark.parametrize(("a", "c"), [(0.1, 0.7), (0.5, 0.5), (20.0, 3.0)])
def test_the_graphs_density_sums_the_counts_out(a, c):
    with small_model() as model:
        paths(increments=DynamicTripleGamma(a, c, persistence_prior=(2.0, 3.0)))
    log_lambda, logit = np.random.default_rng(0).normal(np.log(c), 0.5, (T, 2)), np.array([-25.0, 3.0])
    point = {"path_increments_log_lambda": log_lambda, "path_increments_persistence_interval__": logit}
    terms = [model[f"path_increments_{name}"] for name in ("log_lambda", "persistence")]
    chain, prior = log_densities(model, terms)(point)
    share, mixing, count = 1 / (1 + np.exp(-logit)), np.exp(log_lambda), np.arange(5000)[:, None, None]
    rho = 0.95 * share
    joint = stats.poisson.logpmf(count, a / c * mixing[:-1] * rho / (1 - rho))
    joint += stats.gamma.logpdf(mixing[1:], a + count, scale=c / a * (1 - rho))
    expected = np.vstack([stats.gamma.logpdf(mixing[0], a, scale=c / a), logsumexp(joint, axis=0)])
    np.testing.assert_allclose(chain, expected + log_lambda, atol=1e-8)
    np.testing.assert_allclose(prior, stats.beta.logpdf(share**2, 2, 3) + np.log(2 * share**2 * (1 - share)))


def test_forecasts_continue_the_scales_and_their_densities_agree():
    law, rng = DynamicTripleGamma(0.8, 2.0), np.random.default_rng(0)
    model = models.tvp_regression(small_data()["a"], increments=law, standardize=False)
    idata = fit(model, draws=COUNT, chains=1, thin=1, keep_paths=False, log_likelihood=False)
    draws = get_group(idata, "posterior")
    known = {"beta": 1.0, "sqrt_theta": 0.7, "increments_log_lambda": 2.5, "increments_persistence": 0.8}
    known |= {"log_variance": -1.0, "volatility_mean": -1.0, "volatility_scale": 1e-9}
    for name, value in known.items():
        draws[name].values[:] = value
    ours = models.forecast(idata, 3, random_seed=1)["y"].to_numpy()[0]
    mixing, level = np.exp(2.5), 1.0
    for step in range(3):
        mixing = next_lambda(mixing * np.ones(COUNT), 0.8, 2.0, 0.8, rng)
        level += 0.7 * np.sqrt(mixing / rng.gamma(2.0, size=COUNT)) * rng.standard_normal(COUNT)
        assert stats.ks_2samp(ours[:, step], level + np.exp(-0.5) * rng.standard_normal(COUNT)).pvalue > 0.001
    found = models.log_predictive_density(idata, np.array([0.0, 0.0, 3.0]), random_seed=2)["marginal"][-1]
    np.testing.assert_allclose(np.exp(found), stats.norm.pdf(3.0, level, np.exp(-0.5)).mean(), rtol=0.04)

    draws["sqrt_theta"].values[0, 5] = 1e9
    with pytest.warns(UserWarning, match="'a' have means that are decided by a few draws with huge future"):
        models.forecast(idata, 3, random_seed=1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"a": 0.05}, ValueError, "a must be from 0.1 to 20"),
        ({"c": "1"}, TypeError, "c must be a number"),
        ({"persistence": 1.0}, ValueError, "persistence must be from 0 to 0.95"),
        ({"persistence": False}, TypeError, "persistence must be a number"),
        ({"persistence": 0.5, "persistence_prior": (1, 1)}, ValueError, "no effect when persistence is"),
    ],
)
def test_bad_settings_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        DynamicTripleGamma(**options)


def test_other_things_are_refused_as_increments():
    with pytest.raises(TypeError, match=r"increments must be DynamicTripleGamma\(\)"):
        models.tvp_var(small_data(), 1, increments=models.Horseshoe())
    with pm.Model(coords={"date": [0], "term": [0]}), pytest.raises(ValueError, match="at least two dates"):
        paths(increments=DynamicTripleGamma())


@pytest.mark.skipif(not LONG, reason="NUTS takes minutes.")
@pytest.mark.filterwarnings("ignore:NUTS diverged", "ignore:Numba will use object mode")
def test_nuts_finds_the_same_posterior():
    y = np.random.default_rng(0).normal(np.repeat([0.0, 2.0], 6), 0.7)
    options = {"prior": models.Ridge(1.0), "drift_prior": models.Ridge(0.3), "standardize": False}
    law, variance = DynamicTripleGamma(1.0, 2.0, persistence_prior=(2, 2)), models.ConstantVariance(5.0, 3.0)
    model = models.tvp_regression(y, increments=law, volatility=variance, **options)
    means, errors = [], []
    for method in ("gibbs", "nuts"):
        draws = get_group(fit(model, method=method, draws=2000, tune=1000), "posterior")
        names = ["beta", *(name for name in draws if name.startswith("increments"))]
        values = np.concatenate([draws[name].to_numpy().reshape(2, 2000, -1) for name in names], axis=2)
        means.append(values.mean(axis=(0, 1)))
        errors.append(values.var(axis=(0, 1)) / diagnostics(values.transpose(2, 0, 1))[1])
    z = np.abs(means[0] - means[1]) / np.sqrt(sum(errors))
    print(f"largest |z| {z.max():.1f} of {len(z)}")
    assert z.max() < 4.5
