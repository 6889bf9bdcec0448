"""What a builder's run has, a user's has too: longer runs, starts, the last date alone, and refits."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import logsumexp

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from support.ancestral import draw_many
from support.fits import fit, pointwise, short_runs
from support.own_models import VOLATILITY, T, X, paths, result_of, small_model

pytestmark = [short_runs, pytest.mark.slow]
Y = np.random.default_rng(1).standard_normal(T) + X[:, 0]


def drifting(dates=T, **options):
    with small_model(date=range(dates)) as model:
        mean = pm.Deterministic("mean", (X[:dates] * paths(**options)).sum(axis=1), dims="date")
        sd = pt.exp(VOLATILITY.create_variable("h", dims="date") / 2)
        pm.StudentT("y", nu=pm.Gamma("nu", 8, 2), mu=mean, sigma=sd, observed=Y[:dates], dims="date")
    return model


def test_a_scale_under_slice_steps_has_its_posterior_by_quadrature():
    with small_model() as model:
        mean = pm.Normal("a", 0, 2) + X @ models.Ridge(2.0).create_variable("beta", dims="term")
        pm.Normal("y", mean, pm.HalfNormal("sd", 3), observed=Y)
    idata = fit(model, draws=1500, thin=4, tune=200)
    assert idata["posterior"].attrs["samplers"] == "Gibbs: a, beta. Slice steps: sd."
    grid = np.linspace(0.02, 6, 600)
    logs = [stats.multivariate_normal(cov=4 + 4 * X @ X.T + sd**2 * np.eye(T)).logpdf(Y) for sd in grid]
    cdf = np.exp(logs + stats.halfnorm.logpdf(grid, scale=3)).cumsum()
    draws = idata["posterior"]["sd"].to_numpy()[:, ::2].ravel()
    assert stats.kstest(draws, lambda sd: np.interp(sd, grid + 0.005, cdf / cdf[-1])).pvalue > 1e-3


def test_a_slow_run_goes_on_until_it_converges():
    with small_model() as model:
        rate = pm.Gamma("rate", 4, 4, shape=2)
        pm.Normal(
            "y",
            (X * rate) @ models.Ridge(1.0).create_variable("beta", dims="term"),
            0.02,
            observed=X @ [1, 2],
        )
    options = {"draws": 300, "chains": 2, "tune": 0, "thin": 1, "check_convergence": True}
    assert fit(model, **options, max_thin=8)["posterior"].attrs["thin"] > 1
    assert fit(model, **options)["posterior"].attrs["thin"] == 1


def test_a_run_starts_from_an_earlier_one_on_fewer_dates():
    earlier = fit(drifting(T - 2))
    earlier["posterior"]["nu"][:, -1] = 1e-4  # One step cannot bring it back.
    later = fit(drifting(), start=earlier, tune=0, thin=1, draws=2)["posterior"]
    assert later["nu"][:, 0].max() < fit(drifting(), tune=0, thin=1, draws=2)["posterior"]["nu"][:, 0].min()
    with small_model(), pytest.raises(ValueError, match="another model: it has no 'beta_z'"):
        pm.Normal("y", X @ models.Ridge().create_variable("beta", dims="term"), observed=Y)
        models.sample(start=earlier)


@pytest.mark.parametrize("increments", [None, models.DynamicTripleGamma()])
def test_the_last_date_alone_gives_the_same_forecasts_and_scores(increments, tmp_path):
    model = drifting(initial_variance=0.5, increments=increments)
    whole, last = (fit(model, draws=30, keep_paths=kept) for kept in (True, False))
    models.save(last, tmp_path / "fit.nc")
    last = models.load(tmp_path / "fit.nc")
    assert last["posterior"].sizes["date"] == 1
    np.testing.assert_allclose(*(pointwise(models.loo(own)) for own in (whole, last)))
    np.testing.assert_allclose(*(models.summary(own, probabilities=False) for own in (last, whole)))
    ours, theirs = (models.forecast(own, 3, random_seed=0) for own in (last, whole))
    for name in ("path", "h"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-9)
    with pytest.raises(ValueError, match="keep_paths=True"):
        sparsify.project(last)


def ridge(y):
    with small_model() as model:
        pm.Normal("y", X @ models.Ridge(2.0).create_variable("beta", dims="term"), 0.5, observed=y)
    return model


def test_a_refit_gives_the_closed_form_where_importance_sampling_fails():
    worst, y = np.argmax((X**2).sum(axis=1)), X @ [1.0, -1.0]
    y[worst] += 7
    precision = np.linalg.inv(4 * X @ X.T + 0.25 * np.eye(T))
    exact = stats.norm.logpdf(precision @ y / precision.diagonal(), scale=precision.diagonal() ** -0.5)
    idata = fit(model := ridge(y), draws=300)
    with pytest.warns(models.AccuracyWarning, match="the result does not hold its graph. To refit, pass"):
        plain = models.loo(idata)
    score = models.loo(idata, model=model, progressbar=False)
    assert score.refitted[worst] and pointwise(plain)[worst] > exact[worst] + 1
    assert abs(pointwise(score)[worst] - exact[worst]) < min(
        4 * score.mcse_i[worst], pointwise(plain)[worst] - exact[worst]
    )
    with pytest.raises(ValueError, match="another model"):
        models.loo(idata, model=ridge(Y))


def test_a_variable_with_an_initval_gets_slice_steps_and_refits():
    y = X @ [1.0, -1.0]
    y[worst := np.argmax((X**2).sum(axis=1))] += 7
    with pm.Model() as model:
        power = pm.Normal("power", 0, 0.1, initval=0.05)  # At 0 the scale below is 0 / 0.
        beta = models.Ridge(2.0).create_variable("beta", shape=2)
        pm.Normal("y", X @ beta, 0.5 * (pm.math.exp(power) - 1) / power, observed=y)
    idata = fit(model, draws=300)
    assert "Slice steps: power" in get_group(idata, "posterior").attrs["samplers"]
    score = models.loo(idata, model=model, progressbar=False)
    assert score.refitted[worst] and np.isfinite(pointwise(score)).all()
    assert model.initial_point()["power"] == 0.05


def test_sparse_draws_are_scored_under_the_weights_of_the_dense_ones():
    idata = sparsify.project(fit(model := ridge(0.4 * Y), draws=1000))
    dense, sparse = (
        stats.norm.logpdf(0.4 * Y, np.concatenate(get_group(idata, name)["beta"].to_numpy()) @ X.T, 0.5)
        for name in ("posterior", "posterior_sparse")
    )
    found = pointwise(models.loo(idata, group="posterior_sparse", model=model))
    np.testing.assert_allclose(
        found, logsumexp(sparse - dense, axis=0) - logsumexp(-dense, axis=0), atol=0.05
    )
    assert np.abs(found - pointwise(models.loo(idata))).max() > 0.1


def test_the_approximate_terms_of_counts_match_leaving_each_date_out_of_weighted_prior_draws():
    counts = np.digitize(Y, [-1, 0, 0.5, 1])
    with small_model() as model:
        y = pm.Poisson("y", pt.exp(0.5 + 0.5 * (X * paths()).sum(axis=1)), observed=counts)
    (density,) = draw_many([pm.logp(y, counts)], 40_000, np.random.default_rng(0))
    total = density.sum(axis=1, keepdims=True)
    expected = logsumexp(total) - logsumexp(total - density, axis=0)
    np.testing.assert_allclose(pointwise(models.loo(fit(model, draws=1500, tune=200))), expected, atol=0.05)


def test_a_bound_that_never_binds_leaves_the_terms_as_they_are():
    def build(censored):
        with small_model() as model:
            mean, sd = (X * paths()).sum(axis=1), pt.exp(VOLATILITY.create_variable("h", dims="date") / 2)
            if censored:
                pm.Censored("y", pm.Normal.dist(mean, sd), -100, None, observed=Y)
            else:
                pm.Normal("y", mean, sd, observed=Y)
        return model

    plain = fit(build(False))
    np.testing.assert_allclose(
        models.as_result(plain, build(True))["log_likelihood"]["y"], plain["log_likelihood"]["y"]
    )


def test_paths_that_cannot_be_integrated_out_are_not_scored():
    with small_model() as model:
        pm.Normal("y", (X * pt.tanh(paths(prior=models.Ridge(2.0)))).sum(axis=1), 0.05, observed=0.2 * Y)
    with pytest.raises(
        ValueError, match=r"cannot be scored by leave-one-out. Its terms are given \['path'\]"
    ):
        models.loo(result_of(model, 100))


@pytest.mark.parametrize("counts", [False, True])
def test_pits_are_uniform_under_the_model_and_not_under_another(counts):
    rng, dates = np.random.default_rng(0), 300
    level = 1 + np.cumsum(rng.normal(0, 0.1, dates))

    def pits(spread):
        with pm.Model(coords={"date": range(dates), "term": ["level"]}) as model:
            mean = models.random_walk_coefficients(
                "path", prior=models.Ridge(2.0), drift_prior=models.Ridge(0.1), dims=("date", "term")
            )[:, 0]
            if counts:
                pm.Poisson("y", pt.exp(mean), observed=rng.poisson(np.exp(level)) // spread * spread)
            else:
                pm.Normal("y", mean, 0.3 * spread, observed=rng.normal(level, 0.3))
        return stats.kstest(models.loo_pit(fit(model, draws=300, tune=200), random_seed=0), "uniform").pvalue

    assert pits(1) > 0.01 > pits(5)
