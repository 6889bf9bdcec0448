"""Random walks and volatility models in a model of the user's own."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from shrinkzoo import models
from support.ancestral import draw_many

N, T = 5000, 7
COORDS = {"time": range(T), "series": ["a", "b"]}


def draws(model, *names):
    return draw_many([model[name] for name in names], N, np.random.default_rng(0))


def assert_distributed(values, distribution):
    assert stats.kstest(values.ravel(), distribution.cdf).pvalue > 1e-4


def assert_white(shocks):
    flat = shocks.reshape(N, -1)
    np.testing.assert_allclose(flat.T @ flat / N, np.eye(flat.shape[1]), atol=5 * np.sqrt(2 / N))
    assert_distributed(flat, stats.norm)


@pytest.mark.parametrize("initial_variance", [0.0, 2.0])
def test_paths_are_random_walks(initial_variance):
    priors = {"prior": models.Ridge(2.0), "drift_prior": models.Laplace(0.1)}
    with pm.Model(coords=COORDS) as model:
        models.random_walk_coefficients(
            "b", **priors, dims=("time", "series"), initial_variance=initial_variance
        )
    path, level, drift = draws(model, "b", "b_beta0", "b_sqrt_theta")
    steps = np.diff(path, axis=1, prepend=level[:, None]) / drift[:, None]
    steps[:, 0] /= np.sqrt(1 + initial_variance)
    assert_white(steps)
    assert_distributed(level, stats.norm(scale=2.0))
    assert_distributed(drift, stats.laplace(scale=0.1))


def test_stochastic_volatility_is_a_stationary_autoregression():
    with pm.Model(coords=COORDS) as model:
        models.StochasticVolatility().create_variable("h", dims=("time", "series"))
    h, *parameters = draws(model, "h", "h_mean", "h_persistence", "h_scale")
    mean, phi, scale = (parameter[:, None] for parameter in parameters)
    h = (h - mean) / scale
    assert_white(np.hstack([h[:, :1] * np.sqrt(1 - phi**2), h[:, 1:] - phi * h[:, :-1]]))
    assert_distributed(mean, stats.norm(scale=10))
    assert_distributed((phi + 1) / 2, stats.beta(25, 5))
    assert_distributed(scale, stats.halfnorm)


def test_random_walk_volatility_is_half_cauchy_on_the_log_standard_deviation():
    with pm.Model(coords=COORDS) as model:
        models.RandomWalkVolatility().create_variable("h", dims="time")
    h, start, scale = draws(model, "h", "h_start", "h_scale")
    assert_white(np.diff(h, prepend=start[:, None]) / scale[:, None])
    assert_distributed(start, stats.norm(scale=10))
    assert_distributed(scale / 2, stats.halfcauchy)


def test_constant_variance_is_inverse_gamma():
    with pm.Model(coords=COORDS) as model:
        models.ConstantVariance(3.0, 0.5).create_variable("h", dims=("time", "series"))
    (h,) = draws(model, "h")
    assert (h == h[:, :1]).all()
    assert_distributed(np.exp(h[:, 0]), stats.invgamma(3.0, scale=0.5))
