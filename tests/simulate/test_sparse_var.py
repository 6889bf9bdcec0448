import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from shrinkzoo import models


def test_least_squares_recovers_the_truth():
    truth = models.simulate.sparse_var(3, 40_000, sparsity=0.1, lags=2, random_seed=1)
    fit = VAR(truth["y"].to_numpy()).fit(2)
    np.testing.assert_allclose(fit.coefs, truth["lag_matrices"], atol=0.03)
    np.testing.assert_allclose(fit.intercept, truth["intercept"], atol=0.01)
    np.testing.assert_allclose(fit.sigma_u, truth["covariance"], atol=0.01)


def test_the_truth_follows_the_design():
    truth = models.simulate.sparse_var(30, 10, sparsity=0.6, random_seed=1)
    assert truth.identical(models.simulate.sparse_var(30, 10, sparsity=0.6, random_seed=1))
    matrices = truth["lag_matrices"].to_numpy()
    for lag, others in enumerate(matrices[:, ~np.eye(30, dtype=bool)], start=1):
        assert np.mean(others == 0) == pytest.approx(0.6, abs=0.06)
        assert others[others != 0].std() == pytest.approx(0.1 / lag, rel=0.15)
    assert matrices[0].diagonal().mean() == pytest.approx(0.25, abs=0.06)
    np.testing.assert_allclose(np.diag(truth["covariance"]), 0.25)
    below = np.linalg.cholesky(truth["covariance"].to_numpy())[np.tril_indices(30, -1)]
    assert np.mean(np.abs(below) < 1e-12) == pytest.approx(0.6, abs=0.08)


@pytest.mark.parametrize(("sparse_own_lags", "share"), [(False, 0.0), (True, 0.6)])
def test_only_own_lags_after_the_first_can_be_zero(sparse_own_lags, share):
    truth = models.simulate.sparse_var(30, 10, sparsity=0.6, sparse_own_lags=sparse_own_lags, random_seed=1)
    zero = np.diagonal(truth["lag_matrices"].to_numpy(), axis1=1, axis2=2) == 0
    assert not zero[0].any()
    # Three standard errors of a share among 120.
    assert zero[1:].mean() == pytest.approx(share, abs=3 * np.sqrt(share * (1 - share) / 120))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": 4}, "Give a scale"),
        ({"dates": 0}, "dates"),
        ({"sparsity": 90}, "probability"),
        ({"variables": 3, "scale": 100}, "No stable VAR"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        models.simulate.sparse_var(**options)
