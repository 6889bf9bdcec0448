"""Scores of outcomes far in the tail, against importance sampling from the models' definitions."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from shrinkzoo import models
from shrinkzoo.models.compat import get_group, groups_of, make_result
from shrinkzoo.models.predict import mixture, tails
from shrinkzoo.models.predict.ahead import Ahead
from shrinkzoo.models.predict.draws import Draws
from shrinkzoo.models.predict.tempering import Tempering
from support.fits import fit, short_runs
from support.gaps import parameters_of, takes_gaps
from support.results import moving_model, var_data

pytestmark = [short_runs, takes_gaps]

DATA = var_data(40) * [1.0, 30.0, 0.1]
SDS = DATA.std().to_numpy()
SIDES = np.array([-1, 1, 1])
FAR = DATA.mean().to_numpy() + SDS * SIDES * [9.0, 1.0, 12.0]
VOLATILITIES = {
    "stochastic": models.StochasticVolatility(),
    "random walk": models.RandomWalkVolatility(),
    "constant": models.ConstantVariance(),
}
ERRORS = {"normal": None, "t": models.HeavyTails(), "outliers": models.Outliers()}
PARAMETERS = {
    "volatility_scale": [[0.8, 0.5, 0.9], [0.6, 1.0, 0.7]],
    "volatility_persistence": [[0.9, 0.5, 0.7], [0.6, 0.95, 0.8]],
    "error_nu": [[4.0, 9.0, 6.0], [7.0, 3.5, 12.0]],
    "outlier_rate": [[0.02, 0.05, 0.01], [0.04, 0.01, 0.03]],
}
SAMPLES, WIDE = 60_000, 2.2


@cache
def two_draws(form, volatility, errors, ragged=False):
    """Of a VAR(1), with volatilities and tails that differ between the draws and the equations."""
    data = DATA.copy()
    if ragged:
        # The last values of the others are large, which says that the volatility has risen.
        data.iloc[-2:, 0], data.iloc[-1, 1:] = np.nan, data.iloc[-1, 1:] + 5 * SDS[1:]
    options = {"factors": 1} if form == "factor" else {}
    laws = {"volatility": VOLATILITIES[volatility], "errors": ERRORS[errors]}
    groups = groups_of(fit(models.var(data, 1, form=form, prior=models.Ridge(0.5), **laws, **options)))
    posterior = groups["posterior"].isel(chain=[0], draw=[0, 5]).copy(deep=True)
    for name, array in posterior.items():
        if values := PARAMETERS.get(name.removeprefix("factor_")):
            array.values[0] = np.array(values)[:, : array[0, 0].size].reshape(array.shape[1:])
    return make_result(
        {name: groups[name] for name in ("model_data", "observed_data")} | {"posterior": posterior}
    )


def log_variances(own, prefix, start, dates, rng):
    """Paths (SAMPLES, dates, any) from steps that are too wide, and their log weights."""
    path = np.tile(own[f"{prefix}log_variance"][start].to_numpy(), (SAMPLES, 1))
    if f"{prefix}volatility_scale" not in own:
        return np.stack([path] * dates, axis=1), 0.0
    steps, paths = WIDE * rng.standard_normal((dates, *path.shape)), []
    mean, persistence = own.get(f"{prefix}volatility_mean", 0), own.get(f"{prefix}volatility_persistence", 1)
    mean, persistence, scale = map(np.asarray, (mean, persistence, own[f"{prefix}volatility_scale"]))
    for step in steps:
        paths.append(path := mean + persistence * (path - mean) + scale * step)
    return np.stack(paths, axis=1), (np.log(WIDE) - 0.5 * steps**2 * (1 - WIDE**-2)).sum(axis=(0, 2))


def error_scales(own, dates, rng):
    """(SAMPLES, dates, 1 or 3) from a law with more outliers, and their log weights."""
    if "error_nu" in own:
        half, proposal = own["error_nu"].to_numpy() / 2, stats.invgamma(0.5, scale=0.5)
        factors = 1 / rng.chisquare(1, (SAMPLES, dates, half.size))
        logs = stats.invgamma.logpdf(factors, half, scale=half) - proposal.logpdf(factors)
        return np.sqrt(factors), logs.sum(axis=(1, 2))
    if "outlier_rate" in own:
        rate = own["outlier_rate"].to_numpy()
        rare = rng.random((SAMPLES, dates, rate.size)) < 0.4
        logs = np.log(np.where(rare, rate / 0.4, (1 - rate) / 0.6))
        return np.where(rare, rng.integers(2, 21, rare.shape), 1), logs.sum(axis=(1, 2))
    return np.ones((SAMPLES, dates, 1)), 0.0


def weighted_normals(idata, draw, start, dates, rng):
    """The mean and covariances of the values at the dates after row `start`, and the log weights."""
    own, constant = (
        get_group(idata, "posterior").isel(chain=0, draw=draw),
        get_group(idata, "model_data"),
    )
    (paths, log_weights), (scales, more) = (
        log_variances(own, "", start, dates, rng),
        error_scales(own, dates, rng),
    )
    mixing = np.eye(3)
    if constant.attrs["form"] in ("structural", "reduced"):
        root = np.linalg.cholesky(parameters_of(idata, draw).covariance[-1])
        mixing = root / root.diagonal()
    roots = mixing * (np.exp(paths / 2) * scales)[..., None, :]
    errors = roots @ np.asarray(own.get("correlation", np.eye(3))) @ roots.mT
    if "loading" in own:
        common, theirs = log_variances(own, "factor_", start, dates, rng)
        effects = own["loading"].to_numpy() * (np.exp(common / 2) * scales)[..., None, :]
        errors, more = errors + effects @ effects.mT, more + theirs
    intercept, lags, _ = (part[-1] for part in parameters_of(idata, draw))
    last, means = DATA.to_numpy()[start], []
    covariance = np.zeros((SAMPLES, 3 * dates, 3 * dates))
    for date in range(dates):
        means.append(last := intercept + lags @ last)
        response = np.vstack(
            [np.linalg.matrix_power(lags, max(t - date, 0)) * (t >= date) for t in range(dates)]
        )
        covariance += response @ errors[:, date] @ response.T
    return np.concatenate(means), covariance, log_weights + more + np.zeros(SAMPLES)


def log_normal(errors, covariance, rows):
    errors, covariance = errors[rows], covariance[:, rows][:, :, rows]
    distance = np.linalg.solve(covariance, errors[:, None])[..., 0] @ errors
    return -0.5 * (distance + np.linalg.slogdet(2 * np.pi * covariance)[1])


def expected_scores(idata, outcome, horizon):
    """The joint log density, the marginal ones and the normalized errors."""
    rng, terms = np.random.default_rng(0), []
    for draw in range(2):
        mean, covariance, log_weights = weighted_normals(idata, draw, -1, horizon, rng)
        errors, covariance = outcome - mean[-3:], covariance[:, -3:, -3:]
        sds = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        own = [log_normal(errors, covariance, [0, 1, 2])[:, None], stats.norm.logpdf(errors, 0, sds)]
        terms.append(log_weights[:, None] + np.hstack([*own, log_ndtr(-SIDES * errors / sds)]))
    means = logsumexp(np.concatenate(terms), axis=0) - np.log(2 * SAMPLES)
    return means[0], means[1:4], -SIDES * ndtri_exp(means[4:])


def scores(idata, outcome, horizon, seed=1, chosen=(0, 1, 2)):
    exog, rng = np.ones((max(horizon, 0), 1)), np.random.default_rng(seed)
    draws = Draws(idata, "posterior")
    return mixture.predictive_mixture(
        draws, np.atleast_2d(outcome), [horizon], list(chosen), exog, rng, False
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "volatility", "errors", "horizon"),
    [
        ("structural", "stochastic", "normal", 1),
        ("structural", "random walk", "normal", 2),
        ("structural", "constant", "t", 2),
        ("structural", "stochastic", "outliers", 2),
        ("reduced", "stochastic", "t", 1),
        ("correlation", "stochastic", "normal", 2),
        ("correlation", "random walk", "outliers", 1),
        ("factor", "stochastic", "normal", 1),
        ("factor", "stochastic", "t", 1),
    ],
)
def test_scores_far_in_the_tail_are_the_integrals(form, volatility, errors, horizon):
    idata = two_draws(form, volatility, errors)
    found, (joint, marginal, normalized) = scores(idata, FAR, horizon), expected_scores(idata, FAR, horizon)
    assert found.joint_log_density[0] == pytest.approx(joint, abs=0.4)
    np.testing.assert_allclose(found.log_density[0], marginal, atol=0.3)
    np.testing.assert_allclose(found.normalized_error[0], normalized, atol=0.1)


def test_one_simulation_a_draw_would_miss_them(monkeypatch):
    monkeypatch.setattr(mixture, "ENOUGH", 0)
    idata = two_draws("structural", "stochastic", "normal")
    assert scores(idata, FAR, 1).joint_log_density[0] < expected_scores(idata, FAR, 1)[0] - 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "errors"),
    [
        ("structural", "normal"),
        ("correlation", "normal"),
        ("structural", "outliers"),
        ("correlation", "outliers"),
    ],
)
def test_a_nowcast_integrates_the_variances_of_its_dates_given_their_data(form, errors):
    idata, rng, terms = two_draws(form, "stochastic", errors, ragged=True), np.random.default_rng(0), []
    values = get_group(idata, "observed_data")["y"].to_numpy()[-2:].flatten()
    values[0] = FAR[0]
    for draw in range(2):
        mean, covariance, log_weights = weighted_normals(idata, draw, -3, 2, rng)
        both, data = (log_normal(values - mean, covariance, rows) for rows in ([1, 2, 4, 5, 0], [1, 2, 4, 5]))
        terms.append(logsumexp(log_weights + both) - logsumexp(log_weights + data))
    found = scores(idata, FAR[:1], -1, chosen=[0]).log_density.item()
    assert found == pytest.approx(np.logaddexp(*terms) - np.log(2), abs=0.3)


@pytest.mark.slow
def test_the_few_draws_that_carry_a_density_are_found_under_every_seed():
    idata, exog = moving_model("regression", "stochastic", drift=0.0, draws=1500)
    posterior, rng = get_group(idata, "posterior"), np.random.default_rng(0)
    posterior["volatility_scale"].values[:] = rng.lognormal(-1.5, 0.35, (2, 1500))
    own = {name: array.to_numpy().reshape(3000, -1) for name, array in posterior.isel(time=-1).items()}
    outcome, steps = 3000.0, np.linspace(-8, 40, 500)
    mean = own["volatility_mean"] + own["volatility_persistence"] * (
        own["log_variance"] - own["volatility_mean"]
    )
    sds = np.exp((mean + own["volatility_scale"] * steps) / 2)
    terms = stats.norm.logpdf(outcome, own["beta"] @ [[1.0], [exog.iloc[0, 0]]], sds) + stats.norm.logpdf(
        steps
    )
    each = logsumexp(terms, axis=1, b=steps[1] - steps[0])
    assert np.sort(each)[-5] < each.max() - 3
    for seed in range(4):
        found = models.log_predictive_density(idata, [outcome], exog=exog[:1], random_seed=seed)[
            "joint"
        ].item()
        assert found == pytest.approx(logsumexp(each) - np.log(3000), abs=0.4)


@pytest.mark.slow
def test_a_drifting_term_at_lag_zero_is_integrated_too():
    idata, exog = moving_model("structural", "stochastic", drift=0.2, kinds=1, draws=1)
    posterior = get_group(idata, "posterior")
    posterior["sqrt_theta"].values[..., posterior["lag"] != 0] = 0
    outcome = var_data()[-1:].to_numpy() * [1.0, 30.0, 0.1] + SDS * [-15.0, 20.0, 1.0]
    found = models.log_predictive_density(idata, outcome, exog=exog[:1], random_seed=0)["joint"].item()
    # Given the earlier variables, each equation is normal with the drift's variance added to the error's.
    design, own = Draws(idata, "posterior").design, posterior.isel(chain=0, draw=0, time=-1)
    x = np.r_[1.0, exog.iloc[0], design.y[-1], design.y[-2], outcome[0, :2]][design.column_index]
    drifts = (own["sqrt_theta"] * design.units * (x - design.x_center[design.column_index])).to_numpy() ** 2
    mean = own["volatility_mean"] + own["volatility_persistence"] * (
        own["log_variance"] - own["volatility_mean"]
    )
    steps, expected = np.linspace(-8, 40, 500), 0.0
    for i in range(3):
        rows = design.equation_index == i
        sds = np.sqrt(drifts[rows].sum() + np.exp(float(mean[i]) + float(own["volatility_scale"][i]) * steps))
        terms = stats.norm.logpdf(outcome[0, i], own["beta"].to_numpy()[rows] @ x[rows], sds)
        expected += logsumexp(terms + stats.norm.logpdf(steps), b=steps[1] - steps[0])
    assert found == pytest.approx(expected, abs=0.5)


@pytest.mark.slow
def test_a_hopeless_outcome_takes_a_bounded_number_of_stages(monkeypatch):
    idata, exog = moving_model("regression", "stochastic", drift=0.0)
    get_group(idata, "posterior")["volatility_scale"].values[:] = 0.01
    tempering = Tempering()
    monkeypatch.setattr(tails, "Tempering", lambda: tempering)
    score = models.log_predictive_density(idata, [1e6], exog=exog[:1], random_seed=0)["joint"].item()
    assert np.isfinite(score) and tails._PATIENCE < tempering.stages < 3 * tails._PATIENCE


@pytest.mark.slow
def test_a_future_that_overflows_has_no_density(monkeypatch):
    idata, values = two_draws("structural", "stochastic", "normal"), Ahead._of_batch
    expected = scores(idata.isel(draw=[0]), FAR, 1).joint_log_density[0] - np.log(2)

    def overflowing(ahead, block, drift):
        (found := values(ahead, block, drift)).loadings[block.rows == 1] = np.inf
        return found

    monkeypatch.setattr(Ahead, "_of_batch", overflowing)
    assert scores(idata, FAR, 1).joint_log_density[0] == pytest.approx(expected, abs=0.4)
