"""Leave-one-out PITs against closed forms and simulation."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from shrinkzoo import models
from support.fits import fit, short_runs, small_data

pytestmark = short_runs


def test_a_local_level_gets_the_smoothers_pits():
    rng = np.random.default_rng(1)
    level = pd.Series(np.cumsum(rng.normal(size=300)) + 0.7 * rng.normal(size=300), name="y")
    idata = fit(models.tvp_regression(level, volatility=models.ConstantVariance()), draws=300, tune=500)
    pits, dates = models.loo_pit(idata, random_seed=0), np.arange(300)
    precision = np.linalg.inv(1e4 + np.minimum.outer(dates, dates) + 0.49 * np.eye(300))
    truth = stats.norm.cdf(precision @ level / np.sqrt(precision.diagonal()))
    assert abs(pits - truth).mean() < 0.03 and stats.kstest(pits, "uniform").pvalue > 0.05
    line = (figure := models.plots.loo_pits(pits)).axes[0].lines[0]
    assert abs(line.get_ydata()).max() == pytest.approx(stats.kstest(pits, "uniform").statistic)
    plt.close(figure)


@pytest.mark.slow
def test_every_form_agrees_with_least_squares_in_a_long_sample():
    """Each variable given the earlier ones, by its deleted and studentised residual."""
    data, expected = small_data(400), []
    for i in range(3):
        X = np.c_[np.ones(399), data.iloc[:-1], data.iloc[1:, :i]]
        remainder = np.eye(399) - X @ np.linalg.pinv(X)
        residual = remainder @ data.iloc[1:, i]
        expected.append(stats.norm.cdf(residual / residual.std() / np.sqrt(remainder.diagonal())))
    options = {"volatility": models.ConstantVariance(), "prior": models.Ridge(2.0)}
    built = [models.var(data, 1, form=form, **options) for form in ("structural", "reduced", "correlation")]
    built.append(models.tvp_var(data, 1, form="reduced", drift_prior=models.Ridge(1e-4), **options))
    for model in [*built, models.conjugate_var(data, 1, prior=models.Minnesota(tightness=5))]:
        pits = models.loo_pit(fit(model, draws=400, thin=3), random_seed=0)
        np.testing.assert_allclose(pits.transpose("variable", "time"), expected, atol=0.02)


def test_the_conjugate_pits_are_those_of_weighted_draws():
    data = small_data(14, 2)
    idata = fit(models.conjugate_var(data, 1, prior=models.Minnesota(tightness=0.1)), draws=20_000)
    beta, precision = (np.concatenate(idata["posterior"][name].to_numpy()) for name in ("beta", "precision"))
    root = np.linalg.cholesky(np.linalg.inv(precision))
    errors = data.to_numpy()[1:].T - beta.reshape(-1, 2, 3) @ np.c_[np.ones(13), data.iloc[:-1]].T
    z = np.linalg.solve(root, errors)
    density = stats.norm.pdf(z) / root.diagonal(axis1=1, axis2=2)[:, :, None]
    weights = 1 / np.stack([density.prod(axis=1), density[:, 1]], axis=1)
    expected = (weights * stats.norm.cdf(z)).sum(axis=0) / weights.sum(axis=0)
    np.testing.assert_allclose(models.loo_pit(idata).T, expected, atol=0.01)


def test_missing_dates_have_none_and_the_paths_are_needed():
    data = small_data()
    model = models.regression(data["a"].mask(np.arange(30) == 4), data[["b"]])
    assert len(models.loo_pit(fit(model, draws=30))) == 29
    with pytest.raises(ValueError, match="keep_paths=True"):
        models.loo_pit(fit(model, keep_paths=False))
