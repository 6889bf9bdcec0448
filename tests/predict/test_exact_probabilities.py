"""Under a spike-and-slab prior, `summary` gives posterior probabilities that a term is zero."""

import itertools
import os

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

from shrinkzoo import models, sparsify
from support.fits import fit, short_runs, small_data

CLASSES = ["p_zero", "p_constant", "p_drifting"]
LEVEL, DRIFT = models.SpikeAndSlab(inclusion=0.5, scale=0.5), models.SpikeAndSlab(inclusion=0.3, scale=0.1)


def drawn_from_the_prior(rng, dates=40, size=8):
    """A model, and whether each of its true coefficients is zero (0), constant (1) or drifting (2)."""
    level, drift = (
        (rng.random(size) < prior.inclusion) * rng.normal(0, prior.scale, size) for prior in (LEVEL, DRIFT)
    )
    X = rng.normal(size=(dates, size))
    paths = level + drift * rng.normal(size=(dates, size)).cumsum(axis=0)
    y = (X * paths).sum(axis=1) + rng.normal(size=dates) * np.sqrt(2.0 / rng.gamma(3.0))
    options = {"volatility": models.ConstantVariance(3.0, 2.0), "intercept": False, "standardize": False}
    model = models.tvp_regression(y, X, prior=LEVEL, drift_prior=DRIFT, **options)
    return model, np.where(drift != 0, 2, level != 0)


@pytest.mark.slow
def test_they_are_calibrated_if_the_truth_is_from_the_prior():
    rng, stated, happened = np.random.default_rng(0), [], []
    for _ in range(400 if os.environ.get("SHRINKZOO_LONG") else 25):
        model, classes = drawn_from_the_prior(rng)
        idata = fit(model, chains=1, draws=200, tune=100, thin=2, log_likelihood=False, random_seed=rng)
        stated.append(models.summary(idata)[CLASSES].to_numpy())
        happened.append(classes[:, None] == np.arange(3))
    stated, happened = np.array(stated), np.array(happened)
    for k, (low, high) in itertools.product(range(3), [(0.0, 0.3), (0.3, 1.0)]):
        chosen = (low <= stated[..., k]) & (stated[..., k] <= high)
        errors = (chosen * (happened[..., k] - stated[..., k])).sum(axis=1)  # Data sets are independent.
        assert abs(errors.mean()) < 3.5 * stats.sem(errors), (CLASSES[k], low)


@pytest.mark.slow
@short_runs
def test_those_of_a_users_model_agree_with_a_sum_over_all_subsets():
    rng = np.random.default_rng(0)
    X, Z = rng.normal(size=(2, 25, 3))
    y = X @ [0.0, 0.35, 0.6] + rng.normal(size=25)
    with pm.Model(coords={"feature": list("abc"), "control": list("xyz")}) as model:
        b, c = (
            LEVEL.create_variable("b", dims="feature"),
            models.Ridge(0.2).create_variable("c", dims="control"),
        )
        pm.Normal("y", X @ b + Z @ c, 1.0, observed=y)
    table = models.summary(fit(model, draws=1500, thin=2, log_likelihood=False))
    subsets = np.array(list(itertools.product([0, 1], repeat=3)))
    covariances = [np.eye(25) + 0.04 * Z @ Z.T + 0.25 * (X * subset) @ X.T for subset in subsets]
    weights = softmax([stats.multivariate_normal(cov=covariance).logpdf(y) for covariance in covariances])
    np.testing.assert_allclose(table["p_zero"][:3], 1 - weights @ subsets, atol=0.04)
    assert table.attrs["probabilities"] == "exact" and table[CLASSES][3:].isna().all(axis=None)


@short_runs
@pytest.mark.parametrize("options", [{}, {"shared_scale": True}, {"zeros": ["a ~ b.L1"]}])
def test_the_table_says_which_kind_it_holds(options):
    idata = fit(models.tvp_var(small_data(size=2), 1, prior=models.SpikeAndSlab(scale=0.2), **options))
    exact = models.summary(idata)
    no_drift = idata["posterior"]["sqrt_theta_prior_sd"] == 0
    no_level = idata["posterior"]["beta0_prior_sd"] == 0
    np.testing.assert_allclose(exact["p_zero"], (no_drift & no_level).mean(["chain", "draw"]))
    with pytest.raises(ValueError, match="needs sparse draws"):
        models.summary(idata, probabilities="sparse")
    sparse = models.summary(sparsify.project(idata))
    assert "exactly" in str(exact) and "negligible" in str(sparse)
    assert (exact.attrs["probabilities"], sparse.attrs["probabilities"]) == ("exact", "sparse")
    assert sparse["p_zero"].sum() > exact["p_zero"].sum()
    pd.testing.assert_frame_equal(models.summary(idata, probabilities="exact"), exact)


def test_a_narrow_spike_is_no_zero():
    idata = fit(models.var(small_data(size=2), 1, prior=models.NMIG()))
    with pytest.raises(ValueError, match=r"needs a fit under models\.SpikeAndSlab"):
        models.summary(idata, probabilities="exact")
    with pytest.raises(ValueError, match="must be True, False"):
        models.summary(idata, probabilities="posterior")
