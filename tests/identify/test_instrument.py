"""The size of an instrument's shock over repeated samples, and the instrument's dates."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from shrinkzoo import models
from support.designs import var_design
from support.results import build, known_var, pooled, var_data
from support.schemes import QUIET, SCHEMES

SAMPLES = 400 if os.environ.get("SHRINKZOO_LONG") else 50
DRAWS = 100


def posterior(y, rng):
    """Exact draws of a VAR(1) without an intercept under a flat prior."""
    x, size = y[:-1], y.shape[1]
    slopes = np.linalg.lstsq(x, y[1:], rcond=None)[0]
    errors, root = y[1:] - x @ slopes, np.linalg.cholesky(np.linalg.inv(x.T @ x))
    sets = []
    for covariance in stats.invwishart(len(x) - size, errors.T @ errors).rvs(DRAWS, random_state=rng):
        noise = root @ rng.standard_normal((size, size)) @ np.linalg.cholesky(covariance).T
        sets.append({"beta": (slopes + noise).T.ravel(), "precision": np.linalg.inv(covariance)})
    design = var_design(pd.DataFrame(y).add_prefix("y"), 1, form="conjugate", intercept=False)
    return build(design, sets, chains=1, draws=DRAWS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The instrument is weak")
@pytest.mark.parametrize(
    ("size", "strength", "covered"), [(8, 0.45, 160), (3, 0.45, 160), (8, 3.0, 160), (5, 0.8, 70)]
)
def test_the_bands_of_one_standard_deviation_cover_the_truth(size, strength, covered):
    rng, found = np.random.default_rng(size), []
    impact = np.eye(size)
    impact[1:, 0], impact[0, 1:] = np.linspace(-0.5, 0.8, size - 1), 0.6 / np.sqrt(size - 1)
    impact = np.roll(impact, 1, axis=0) * np.arange(1, size + 1)[:, None]  # The instrument's series is y1.
    for _ in range(SAMPLES):
        shocks, y = rng.standard_normal((160, size)), np.zeros((160, size))
        for t in range(1, 160):
            y[t] = 0.6 * y[t - 1] + impact @ shocks[t]
        z = pd.Series(strength * shocks[:, 0] + rng.standard_normal(160))[-covered:]
        own = models.impulse_responses(
            posterior(y, rng), 0, identification=models.Instrument(z, "y1"), **QUIET
        )
        found.append(np.quantile(pooled(own)[:, 0, :, 0], [0.05, 0.5, 0.95], axis=0))
    low, median, high = np.swapaxes(found, 0, 1)
    covers, error = (low < impact[:, 0]) & (impact[:, 0] < high), np.sqrt(0.09 / SAMPLES)
    assert min(covers[:, 1].mean(), covers.mean()) > 0.88 - 2.5 * error
    assert np.median(median[:, 1]) == pytest.approx(impact[1, 0], rel=0.06)


def test_no_impact_exceeds_its_error_and_the_shock_has_unit_variance():
    data = var_data(600)
    idata = known_var("conjugate", data=data, draws=100)
    z = models.structural_shocks(idata)[0, 0, :, 0].to_series() + np.random.default_rng(0).normal(0, 4, 598)
    options = {"identification": models.Instrument(z, "output"), **QUIET}
    shares = models.variance_decomposition(idata, 1, **options).sel(variable="output")
    impact = models.impulse_responses(idata, 0, **options).sel(variable="output")
    # The shock is the whole error of output, whose standard deviation is one.
    assert shares.quantile(0.95) == pytest.approx(1) and impact.max() == pytest.approx(1)
    np.testing.assert_allclose(models.structural_shocks(idata, **options).std("time"), 1, atol=0.08)


@pytest.mark.parametrize(
    "dated",
    [
        lambda z: z.to_period("Q"),
        lambda z: z.to_period("Q-MAR"),
        lambda z: z.shift(1, freq="QE"),
        lambda z: z.shift(14, freq="D"),
    ],
)
@pytest.mark.parametrize("calendar", [None, "Q-JUN"])
def test_any_day_of_a_period_dates_the_instrument(dated, calendar):
    data, usual = var_data().to_period(calendar) if calendar else var_data(), SCHEMES["Instrument"]
    ours, expected = (
        models.impulse_responses(known_var("reduced", data=data), 0, identification=scheme, **QUIET)
        for scheme in (models.Instrument(dated(usual.series), "rate"), usual)
    )
    np.testing.assert_array_equal(ours, expected)
