import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.predict.arguments import future_exog
from shrinkzoo.models.predict.draws import Draws
from shrinkzoo.models.predict.future import futures
from shrinkzoo.models.predict.mixture import predictive_mixture
from shrinkzoo.models.predict.moments import conditional_moments
from shrinkzoo.models.results.fit import Fit
from support.results import (
    FORMS,
    LAGS,
    NAMES,
    hand_recursion,
    known_var,
    moving_model,
    pooled,
    simulate_plainly,
    var_data,
    varied_var,
)

AHEAD = var_data(84, seed=5)[60:]


def mixture_of(idata, observed, exog):
    draws, (steps, size) = Draws(idata, "posterior"), observed.shape
    regressors, rng = future_exog(draws.design, exog, steps), np.random.default_rng(1)
    return predictive_mixture(draws, observed, range(1, steps + 1), list(range(size)), regressors, rng, False)


@pytest.mark.slow
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
@pytest.mark.parametrize("form", FORMS)
def test_densities_of_a_known_var_are_exact_to_24_steps(form, order):
    idata = known_var(form, order=order)
    everything = models.log_predictive_density(idata, AHEAD).sel(variable=NAMES)
    pair = models.log_predictive_density(idata, AHEAD, variables=["rate", "output"])
    for step, (mean, covariance) in enumerate(hand_recursion(24)):
        y, two = AHEAD.to_numpy()[step], [2, 0]
        marginal = stats.norm.logpdf(y, mean, np.sqrt(np.diag(covariance)))
        np.testing.assert_allclose(everything["marginal"][step], marginal)
        np.testing.assert_allclose(pair["marginal"][step], marginal[two])
        np.testing.assert_allclose(
            everything["joint"][step], stats.multivariate_normal.logpdf(y, mean, covariance)
        )
        expected = stats.multivariate_normal.logpdf(y[two], mean[two], covariance[two][:, two])
        np.testing.assert_allclose(pair["joint"][step], expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "dates"), [*((form, None) for form in FORMS), ("structural", 3), ("reduced", 2)]
)
def test_the_density_is_the_mixture_of_each_draws_own_at_its_last_date(form, dates):
    idata, truth = varied_var(form, dates=dates)
    density = models.log_predictive_density(idata, AHEAD[:5])
    pits = stats.norm.cdf(mixture_of(idata, AHEAD.to_numpy()[:5], None).normalized_error)
    assert density["horizon"].data.tolist() == [1, 2, 3, 4, 5]
    assert density.indexes["time"].equals(AHEAD.index[:5])
    for step, moments in enumerate(zip(*(hand_recursion(5, *path[-1]) for path in truth), strict=True)):
        y = AHEAD.to_numpy()[step]
        joint = [stats.multivariate_normal.pdf(y, *own) for own in moments]
        marginal = stats.norm([mean for mean, _ in moments], [np.sqrt(np.diag(own)) for _, own in moments])
        np.testing.assert_allclose(density["joint"][step], np.log(np.mean(joint)))
        np.testing.assert_allclose(density["marginal"][step], np.log(marginal.pdf(y).mean(axis=0)))
        np.testing.assert_allclose(pits[step], marginal.cdf(y).mean(axis=0))


@pytest.mark.parametrize("form", FORMS)
def test_dropping_explosive_draws_leaves_the_density_of_the_rest(form):
    idata, _ = varied_var(form)
    rest = models.log_predictive_density(idata.isel(chain=[0]), AHEAD[:2])
    wild = get_group(known_var(form, lags=1.3 * LAGS, draws=3), "posterior")["beta"]
    get_group(idata, "posterior")["beta"].values[1] = wild[1]
    xr.testing.assert_allclose(models.log_predictive_density(idata, AHEAD[:2], drop_explosive=True), rest)
    assert (abs(models.log_predictive_density(idata, AHEAD[:2]) - rest)["joint"] > 0.01).all()


def test_a_regression_has_all_its_drift_integrated_out():
    idata, exog = moving_model("regression", "constant", drift=0.5)
    design, last = Fit(idata).design, get_group(idata, "posterior").isel(time=-1)
    x = np.column_stack([np.ones(8), exog])
    drift = (
        design.y_scale**2 * ((x - design.x_center) / design.x_scale) ** 2 @ pooled(last["sqrt_theta"]).T ** 2
    )
    sd = np.sqrt(np.exp(pooled(last["log_variance"])) + np.arange(1, 9)[:, None] * drift)
    y = 30 * AHEAD["S&P 500"][:8]
    density = models.log_predictive_density(idata, y, exog=exog)
    each = stats.norm.pdf(y.to_numpy()[:, None], x @ pooled(last["beta"]).T, sd)
    np.testing.assert_allclose(density["marginal"], np.log(each.mean(axis=1)))
    np.testing.assert_allclose(density["joint"], density["marginal"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "volatility", "drift"),
    [
        ("structural", "stochastic", 0.1),
        ("reduced", "constant", 0.1),
        ("correlation", "random_walk", 0.1),
        ("structural", "random_walk", 0),
    ],
)
def test_the_mixture_is_the_distribution_of_a_plain_simulation(form, volatility, drift):
    idata, exog = moving_model(form, volatility, drift=drift, draws=5000)
    plain = simulate_plainly(idata, exog[:5], 50_000, np.random.default_rng(2))
    for level in (0.05, 0.3, 0.8):
        point = np.quantile(plain, level, axis=0)
        pit = stats.norm.cdf(mixture_of(idata, point, exog).normalized_error)
        assert np.abs(pit - level).max() < 4 * np.sqrt(level * (1 - level) * (1 / 10_000 + 1 / 50_000))

    # Smoothing a density with a Gaussian kernel gives what a kernel estimate is unbiased for.
    draws = Draws(idata, "posterior")
    future = next(futures(draws, future_exog(draws.design, exog, 4), np.random.default_rng(3)))
    mean, covariance, *_ = next(conditional_moments(future, [4], [0, 1, 2]))
    point, kernel = np.median(plain[:, 3], axis=0), np.diag((stats.iqr(plain[:, 3], axis=0) / 5) ** 2)
    theirs = stats.multivariate_normal.pdf(plain[:, 3], point, kernel)
    errors, widened = point - mean, covariance + kernel
    distance = np.einsum("si,sij,sj->s", errors, np.linalg.inv(widened), errors)
    ours = np.exp(-distance / 2) / np.sqrt(np.linalg.det(2 * np.pi * widened))
    assert abs(ours.mean() - theirs.mean()) < 4 * np.hypot(stats.sem(ours), stats.sem(theirs))


@pytest.mark.parametrize("form", ["structural", "reduced"])
def test_drift_on_known_regressors_leaves_one_gaussian(form):
    idata, exog = moving_model(form, "constant", drift=1.0, kinds=1)
    posterior = get_group(idata, "posterior")
    posterior["sqrt_theta"].values[..., np.isin(posterior["lag"], [0, 1])] = 0
    plain = simulate_plainly(idata, exog[:2], 100_000, np.random.default_rng(2))
    draws = Draws(idata, "posterior")
    future = next(futures(draws, future_exog(draws.design, exog, 2), np.random.default_rng(3)))
    for step, (mean, covariance, *_) in enumerate(conditional_moments(future, [1, 2], [0, 1, 2])):
        np.testing.assert_allclose(covariance[0], covariance[-1])
        white = np.linalg.solve(np.linalg.cholesky(covariance[0]), (plain[:, step] - mean[0]).T)
        assert np.abs(white @ white.T / 100_000 - np.eye(3)).max() < 4.5 * np.sqrt(2 / 100_000)


def test_densities_are_averaged_before_the_logarithm():
    mixed, other = known_var("reduced"), known_var("reduced", lags=LAGS / 2)
    apart = [models.log_predictive_density(idata, AHEAD[:3])["joint"] for idata in (mixed, other)]
    get_group(mixed, "posterior")["beta"].values[1] = get_group(other, "posterior")["beta"][1]
    together = models.log_predictive_density(mixed, AHEAD[:3])["joint"]
    np.testing.assert_allclose(together, np.logaddexp(*apart) - np.log(2))


def test_outliers_and_explosive_draws_keep_finite_scores():
    mean, covariance = next(hand_recursion(1))
    far = mean + np.array([60, -60, 0.5]) * np.sqrt(np.diag(covariance))
    errors = mixture_of(known_var("structural"), far[None], None).normalized_error
    np.testing.assert_allclose(errors[0], [60, -60, 0.5])
    with pytest.warns(UserWarning, match="explosive"):
        density = models.log_predictive_density(known_var("structural", lags=9 * LAGS), AHEAD)
    assert np.isfinite(density["joint"]).all()


def test_undated_outcomes_that_begin_with_the_sample_are_scored_after_it():
    idata, whole = varied_var("reduced")[0], np.vstack([var_data(), AHEAD[:3]])
    expected = models.log_predictive_density(idata, AHEAD[:3])
    for same in (whole, whole[2:], whole[-3:], pd.DataFrame(whole, columns=NAMES)[NAMES[::-1]]):
        xr.testing.assert_equal(models.log_predictive_density(idata, same), expected)
    rate = models.log_predictive_density(idata, whole[:, 2], variables="rate")
    np.testing.assert_allclose(rate["joint"], expected["marginal"].sel(variable="rate"))


def test_a_missing_outcome_has_a_missing_score():
    observed = AHEAD[:3].copy()
    observed.iloc[1, 0] = np.nan
    density = models.log_predictive_density(known_var("reduced"), observed)
    np.testing.assert_array_equal(density["marginal"].isnull(), observed.isna())
    assert density["joint"].isnull().data.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("observed", "variables", "message"),
    [
        (var_data(), None, "no rows after the sample"),
        (AHEAD[2:], None, "starting with 2005-01-01"),
        (AHEAD, ["wages"], "variables names 'wages'"),
        (AHEAD[["rate"]], None, "lacks the columns"),
    ],
)
def test_bad_outcomes_are_refused(observed, variables, message):
    with pytest.raises(ValueError, match=message):
        models.log_predictive_density(known_var("reduced"), observed, variables=variables)
