import numpy as np
import pytest

from shrinkzoo import models
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.data import regression_design
from support.results import (
    COVARIANCE,
    FORMS,
    INTERCEPT,
    LAGS,
    build,
    known_var,
    moving_model,
    pooled,
    var_data,
)


@pytest.mark.parametrize("form", FORMS)
def test_replications_have_the_known_mean_and_covariance(form):
    idata = models.posterior_predictive(known_var(form, draws=500), random_seed=1)
    y = var_data().to_numpy()
    errors = pooled(get_group(idata, "posterior_predictive")["y"]) - INTERCEPT
    errors -= y[1:-1] @ LAGS[0].T + y[:-2] @ LAGS[1].T
    white = errors @ np.linalg.inv(np.linalg.cholesky(COVARIANCE)).T
    assert np.abs(white.mean(axis=0)).max() < 4.5 / np.sqrt(1000)
    assert np.abs(np.cov(white.reshape(-1, 3).T) - np.eye(3)).max() < 4.5 * np.sqrt(2 / 58_000)


def test_missing_responses_follow_the_path_and_tied_ones_their_rounding():
    y = var_data()["rate"]
    y.iloc[7] = np.nan
    path = np.arange(60.0)[:, None]
    idata = build(
        regression_design(y), {"beta": path, "sqrt_theta": [1.0], "log_variance": 0 * path - 40}, draws=500
    )
    rounding = 4.0 * (np.arange(60) == 9)
    idata["model_data"] = get_group(idata, "model_data").assign(rounding_variance=("time", rounding))
    models.posterior_predictive(idata, random_seed=1)
    replicated = pooled(get_group(idata, "posterior_predictive")["y"])
    np.testing.assert_allclose(replicated[:, 7], 7, atol=1e-6)
    assert replicated[:, 9].std() == pytest.approx(2, rel=0.1)


def test_paths_are_needed():
    with pytest.raises(ValueError, match="keep_paths=True"):
        models.posterior_predictive(moving_model("reduced", "stochastic")[0])
