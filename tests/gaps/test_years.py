"""Yearly figures and long holes, where many more unknown values reach a date than it has errors."""

import copy

import numpy as np
import pandas as pd
import pytest

from shrinkzoo import models
from shrinkzoo.models.sampling.builder_chain import BuilderChain
from shrinkzoo.models.sampling.builder_store import BuilderStore
from support.fits import fit, pointwise, short_runs
from support.gaps import dense, gaps_alone, parameters_of, presample_of, takes_gaps
from support.results import pooled, var_data

pytestmark = [takes_gaps, short_runs]
FORMS = ("structural", "reduced", "correlation", "factor")


def weights_of(kind, period):
    rising = np.arange(1, period + 1)
    kinds = {"sum": np.ones(period), "mean": np.ones(period) / period, "last": np.ones(1)}
    return np.r_[rising, rising[-2::-1]] / period if kind == "growth" else kinds[kind]


def published(frequency, dates, aggregates):
    """The true series, their published values, and those as sums. They start mid-year and end ragged."""
    truth = var_data(dates).to_numpy() * [1.0, 30.0, 0.1]
    time = pd.period_range("2000-08", periods=dates, freq=frequency)
    data, sums = pd.DataFrame(truth.copy(), time).add_prefix("y"), []
    data.iloc[-2:, 0] = np.nan
    for i, name in enumerate(data):
        kind, period = aggregates.get(name, ("last", 1))
        weights, months = weights_of(kind, period), period * (3 if frequency == "Q" else 1)
        due = (time.month % months == 0) & (np.arange(dates) >= len(weights) - 1)
        data[name] = np.where(due, np.convolve(data[name], weights[::-1])[:dates], np.nan)
        sums += [(t, i, weights) for t in np.flatnonzero(data[name].notna())]
    return truth, data, sums


def assert_draws_are_exact(model, truth, sums):
    """Whitened by the dense posterior, the draws must be a rotation of the normal numbers that they used."""
    chain = BuilderChain(model._shrinkzoo, np.random.SeedSequence(3))
    store, design = BuilderStore(chain.recipe, 1, 1, True, False), chain.recipe.design
    store.allocate()
    chain.scatter()
    chain.advance_all(store.window(0, 0, 1), 0, 20)
    mean, covariance = dense(parameters_of(store.result(1)), presample_of(design), sums, truth)
    size, scale = truth.size - len(sums), np.tile(truth.std(axis=0), len(truth))
    normals = copy.deepcopy(chain.rng).standard_normal((size + 5, size))
    z = gaps_alone(chain, len(normals))
    errors = (design.series_with(design.gaps.values(z)).reshape(len(z), -1) - mean) / scale
    variances, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    np.testing.assert_allclose(errors @ vectors[:, :-size], 0, atol=1e-7)
    white = errors @ vectors[:, -size:] / np.sqrt(variances[-size:])
    np.testing.assert_allclose(white @ white.T, normals @ normals.T, atol=1e-5)


CASES = {
    "a mean, one lag": ("M", 93, 1, {"y2": ("mean", 12)}),
    "a sum, in the first equation": ("M", 103, 2, {"y0": ("sum", 12)}),
    "growth": ("M", 115, 3, {"y1": ("growth", 12)}),
    "years and quarters": ("M", 104, 2, {"y1": ("growth", 3), "y2": ("sum", 12)}),
    "two yearly series": ("M", 104, 2, {"y1": ("mean", 12), "y2": ("growth", 12)}),
    "a year of lags": ("M", 102, 13, {"y1": ("mean", 12)}),
    "among quarters": ("Q", 51, 5, {"y1": ("growth", 4), "y2": ("mean", 4)}),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("frequency", "dates", "lags", "aggregates"), CASES.values(), ids=CASES)
def test_the_draws_match_dense_conditioning(form, frequency, dates, lags, aggregates):
    truth, data, sums = published(frequency, dates, aggregates)
    model = models.tvp_var(
        data,
        lags,
        form=form,
        aggregate={name: kind for name, (kind, _) in aggregates.items()},
        prior=models.Ridge(0.2),
        drift_prior=models.Ridge(0.01),
        volatility=models.StochasticVolatility(mean_prior=(-1.0, 1.0)),
    )
    assert_draws_are_exact(model, truth, sums)


def test_so_do_those_of_a_late_start_under_many_lags():
    truth, data, sums = published("M", 90, {})
    data.iloc[:40, 1:] = np.nan
    model = models.var(data, 24, prior=models.Ridge(0.05), volatility=models.ConstantVariance(3, 2))
    assert_draws_are_exact(model, truth, [(t, i, weights) for t, i, weights in sums if t >= 40 or i == 0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:At step")
@pytest.mark.parametrize("kind", ["mean", "sum", "growth"])
def test_a_fit_imputes_forecasts_and_scores_years(kind):
    _, data, _ = published("M", 168, {"y1": (kind, 12)})  # To July.
    idata = fit(models.var(data, 2, aggregate={"y1": kind}), draws=50)
    years = models.imputed(idata, variables="y1", aggregate=True).sel(variable="y1")[..., -10:]
    np.testing.assert_allclose(years - data["y1"].dropna().to_numpy()[-10:], 0, atol=1e-8)

    paths, weights = models.forecast(idata, 5, random_seed=0), weights_of(kind, 12)
    months = np.hstack([pooled(own.sel(variable="y1")) for own in (models.imputed(idata), paths["y"])])
    december = pooled(paths["aggregate"].sel(variable="y1"))[:, -1]
    np.testing.assert_allclose(december, months[:, -len(weights) :] @ weights)
    assert np.isfinite(pointwise(models.loo(idata, refit=False))).all()

    # The density of the year's figure, summed over a grid, must give the mean of the simulated figures.
    outcomes = pd.DataFrame(np.nan, pd.period_range(data.index[-1] + 1, periods=5), data.columns)
    grid, density = december.mean() + december.std() * np.linspace(-5, 5, 21), []
    for outcomes.iloc[-1, 1] in grid:
        scores = models.log_predictive_density(idata, outcomes, variables="y1", random_seed=0)
        density.append(np.exp(scores["joint"][-1]))
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=0.02)
    assert abs(np.trapezoid(grid * density, grid) - december.mean()) < 4 * december.std() / np.sqrt(100)
