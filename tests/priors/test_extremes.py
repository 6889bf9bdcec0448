"""Long runs where variances underflow. SHRINKZOO_LONG=1 makes 200,000 sweeps of each."""

import numpy as np
import pytest

from shrinkzoo import models
from support.zoo import FAMILIES, LONG

RNG = np.random.default_rng(0)
X, NOISE = RNG.standard_normal((16, 10)), RNG.standard_normal(16)
DATA = {
    "a regressor of pure noise": (2 * X[:, 0] + 0.3 * NOISE, X[:, :2]),
    "an all-zero model": (NOISE, X[:, :2]),
    "a single regressor": (X[:, 0] + NOISE, X[:, :1]),
    "more regressors than dates": (2 * X[:8, 0] + NOISE[:8], X[:8]),
}
TINY = [models.TripleGamma(0.01, 0.01), models.NormalGamma(0.01), models.DirichletLaplace(0.01)]


def finite_posterior(data, prior, sweeps):
    model = models.tvp_regression(*DATA[data], prior=prior, intercept=False)
    options = {"progressbar": False, "check_convergence": False, "random_seed": 1}
    idata = models.sample(model, draws=200, tune=0, thin=sweeps // 200, chains=1, **options)
    assert np.isfinite(idata.log_likelihood["y"]).all()
    for name, values in idata.posterior.data_vars.items():
        assert np.isfinite(values).all(), name
    assert ("beta0_prior_sd" in idata.posterior) == isinstance(prior, models.SpikeAndSlab)
    assert idata.posterior["log_variance"][0, -20:].std("draw").min() > 0.01, "The chain is stuck."
    return idata.posterior


@pytest.mark.slow
@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("prior", [*TINY, models.Horseshoe()], ids=lambda prior: type(prior).__name__)
def test_sweeps_stay_finite(data, prior):
    posterior = finite_posterior(data, prior, 200_000 if LONG else 2000)
    if prior in TINY:  # No floor: variances below 1e-100 are common.
        assert posterior["sqrt_theta_log_prior_variance"].min() < np.log(1e-100)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES.values())
def test_default_priors_stay_finite_without_a_signal(family):
    finite_posterior("an all-zero model", family(), 20_000 if LONG else 1000)
