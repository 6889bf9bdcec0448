"""The simulation smoother against statsmodels' Kalman smoother."""

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from shrinkzoo.models.gibbs.paths import draw_paths

DRAWS = 20_000


def largest_error(size, initial_variance, sampled_with, scaled=False):
    """In standard errors, over the means, covariances and first autocovariances of every date."""
    rng = np.random.default_rng(size)
    x, y, weight = rng.normal(size=(21, size)), rng.normal(size=21), rng.gamma(2, size=21)
    weight[[0, 7]] = 0
    level_sd, drift = rng.uniform(0.1, 1, size), rng.normal(0, 0.3, size)

    log_psi = rng.normal(0, 2, (21, size)) * scaled
    steps = drift**2 * np.exp(log_psi)

    model = KalmanSmoother(1, size, transition=np.eye(size), selection=np.eye(size))
    model.bind(np.where(weight, y, np.nan)[:, None].copy())
    model["design"], model["obs_cov"] = x.T[None], 1 / np.where(weight, weight, 1)[None, None]
    model["state_cov"] = np.eye(size)[:, :, None] * np.roll(steps, -1, axis=0).T
    model.initialize_known(np.zeros(size), np.diag(level_sd**2 + initial_variance * drift**2 + steps[0]))
    exact = model.smooth()

    options = {"initial_variance": sampled_with, "log_psi": log_psi if scaled else None}
    paths = draw_paths(rng, x, y, weight, level_sd, drift, draws=DRAWS, **options)
    sd = np.sqrt(np.einsum("kkt->tk", exact.smoothed_state_cov))
    z = (paths - exact.smoothed_state.T) / sd
    errors = [z.mean(axis=0)]
    for lag, covariance in enumerate([exact.smoothed_state_cov, exact.smoothed_state_autocov[..., :-1]]):
        later, earlier = slice(lag, None), slice(21 - lag)
        expected = covariance.transpose(2, 0, 1) / sd[later, :, None] / sd[earlier, None, :]
        found = z[:, later].transpose(1, 2, 0) @ z[:, earlier].transpose(1, 0, 2) / DRAWS
        errors.append((found - expected) / np.sqrt(1 + expected**2))
    return max(abs(error).max() for error in errors) * np.sqrt(DRAWS)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "initial_variance"), [(1, 0.0), (3, 1.0), (11, 0.0)])
def test_means_and_covariances(size, initial_variance):
    assert largest_error(size, initial_variance, initial_variance) < 5


def test_steps_with_scales_of_their_own():
    assert largest_error(11, 0.7, 0.7, scaled=True) < 5


def test_the_check_sees_a_wrong_initial_variance():
    assert largest_error(3, 1.0, 0.0) > 5
