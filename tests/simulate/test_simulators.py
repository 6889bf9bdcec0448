"""Each simulator's data must follow the truth that it returns."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.var_model import is_stable

from shrinkzoo import models
from shrinkzoo.models.simulate import mixture_var, sparse_tvp_regression, sparse_tvp_var

SMALL = {"regression": sparse_tvp_regression, "tvp_var": sparse_tvp_var, "mixture": mixture_var}


def assert_standard_normal(values):
    assert stats.kstest(np.ravel(values), "norm").pvalue > 1e-3


def assert_random_walks(truth):
    drifting = truth["sqrt_theta"] != 0
    steps = truth["beta"].diff("time") / truth["sqrt_theta"]
    assert_standard_normal(steps.sel(coefficient=drifting))
    assert (truth["beta"] == truth["beta0"]).sel(coefficient=~drifting).all()


@pytest.mark.parametrize(("sparsity", "zeros"), [(0, 0), (0.3, 9), (0.7, 21), (0.9, 27), (1, 30)])
def test_regression_has_exactly_the_share_of_zeros(sparsity, zeros):
    truth = sparse_tvp_regression(15, 10, sparsity=sparsity, random_seed=1)
    assert (truth["beta0"] == 0).sum() + (truth["sqrt_theta"] == 0).sum() == zeros


def test_regression_follows_its_truth():
    truth = sparse_tvp_regression(6, 3000, sparsity=0.5, error_scale=0.3, random_seed=2)
    assert_random_walks(truth)
    assert_standard_normal((truth["y"] - xr.dot(truth["X"], truth["beta"], dim="coefficient")) / 0.3)
    assert stats.kstest(truth["X"].values.ravel(), "uniform", (-1, 2)).pvalue > 1e-3


def test_regression_draws_its_elements_at_the_scale_and_starts_from_beta0():
    truth = sparse_tvp_regression(2000, 1, sparsity=0, scale=0.4, random_seed=3)
    assert_standard_normal(np.array([truth["beta0"], truth["sqrt_theta"]]) / 0.4)
    assert_standard_normal((truth["beta"] - truth["beta0"]) / truth["sqrt_theta"])


def test_tvp_var_follows_its_truth_under_the_builders_labels():
    truth = sparse_tvp_var(3, 3000, sparsity=0.3, scale=0.4, drift_scale=0.003, random_seed=4)
    assert_random_walks(truth)
    labels = models.tvp_var(truth["y"][:50], 1, form="correlation").coords["coefficient"]
    assert list(truth["coefficient"].values) == list(labels)
    errors = truth["y"].to_pandas().copy()
    lagged = errors.shift().add_suffix(".L1").assign(intercept=1.0)
    for label in labels:
        equation, column = label.split(" ~ ")
        errors[equation] -= truth["beta"].sel(coefficient=label).values * lagged[column]
    shocks = (errors / np.exp(truth["log_variance"].values / 2))[1:]
    assert_standard_normal(shocks)
    assert np.abs(shocks.T @ lagged[1:] / np.sqrt((lagged[1:] ** 2).sum())).max(axis=None) < 4
    h = truth["log_variance"].values
    assert_standard_normal((h[1:] - 0.9 * h[:-1]) / 0.2)


def test_tvp_var_is_stable_at_every_date():
    for seed in range(5):
        truth = sparse_tvp_var(2, 50, sparsity=0, scale=0.6, drift_scale=0.1, random_seed=seed)
        assert all(is_stable(matrix[None, :, 1:]) for matrix in truth["beta"].values.reshape(50, 2, 3))
    with pytest.raises(ValueError, match="No stable VAR"):
        sparse_tvp_var(5, 2, sparsity=0, scale=50, random_seed=1)


def test_least_squares_recovers_the_mixture_var():
    truth = mixture_var(3, 20_000, design="strong", lags=3, random_seed=5)
    fit = VAR(truth["y"].values).fit(3, trend="n")
    np.testing.assert_allclose(fit.coefs, truth["lag_matrices"], atol=0.035)
    np.testing.assert_allclose(fit.sigma_u, 0.1 * np.eye(3), atol=0.005)
    np.testing.assert_allclose(truth["covariance"], 0.1 * np.eye(3))


@pytest.mark.slow
def test_mixture_var_is_stable_where_the_mixture_is_not():
    matrices = mixture_var(design="strong", random_seed=6)["lag_matrices"].values
    assert is_stable(matrices)
    assert (np.abs(matrices) > 0.4).mean() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("design", ["sparse", "dense", "strong"])
def test_mixture_var_agrees_with_rejection_sampling(design):
    rng = np.random.default_rng(7)
    u, z = rng.random((2000, 2, 2, 2)), rng.standard_normal((2000, 2, 2, 2))
    proposals = {
        "sparse": 0.3 * z * (u < 0.5),
        "dense": 0.15 * z,
        "strong": np.where(u < 0.8, 0.15 * z, np.where(u < 0.9, 0.5, -0.5) + 0.05 * z),
    }[design]
    expected = np.ravel([matrices for matrices in proposals if is_stable(matrices)])
    drawn = [mixture_var(2, 1, design=design, lags=2, random_seed=rng)["lag_matrices"] for _ in range(100)]
    assert stats.ks_2samp(np.abs(drawn).ravel(), np.abs(expected)).pvalue > 1e-3


@pytest.mark.parametrize("simulate", SMALL.values(), ids=SMALL)
def test_a_seed_fixes_the_data(simulate):
    first, again, other = (simulate(2, 20, random_seed=seed) for seed in (1, 1, 2))
    xr.testing.assert_identical(first, again)
    assert first.sizes["time"] == 20
    assert not first["y"].equals(other["y"])


@pytest.mark.parametrize(
    ("simulate", "name", "value"),
    [
        (sparse_tvp_regression, "regressors", 0),
        (sparse_tvp_regression, "dates", 2.5),
        (sparse_tvp_regression, "sparsity", 90),
        (sparse_tvp_regression, "error_scale", -1),
        (sparse_tvp_var, "variables", True),
        (sparse_tvp_var, "sparsity", "dense"),
        (sparse_tvp_var, "drift_scale", np.nan),
        (mixture_var, "design", 1),
        (mixture_var, "lags", 0),
    ],
)
def test_bad_arguments_are_named(simulate, name, value):
    with pytest.raises(ValueError, match=name):
        simulate(**{name: value})
