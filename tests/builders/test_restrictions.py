"""Terms fixed at zero, or exempt from shrinkage."""

import numpy as np
import pytest
import statsmodels.api as sm

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from support.fits import fit, short_runs
from support.levels import MEANS, walks

pytestmark = short_runs
DATA = walks()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["structural", "reduced", "correlation"])
def test_an_exogenous_block_never_responds_in_dense_or_sparse_draws(form):
    idata = fit(models.tvp_var(DATA, 2, form=form, own_lag_mean=MEANS, zeros="[ab] ~ c"), draws=40)
    labels = [f"{name} ~ c.L{lag}" for name in "ab" for lag in (1, 2)]
    for rule in (sparsify.project, lambda idata: sparsify.savs(idata, penalty=0, converge=True)):
        for group in ("posterior", "posterior_sparse"):
            assert not get_group(rule(idata), group)["beta"].sel(coefficient=labels).any()
            responses = models.impulse_responses(idata, 3, group=group).sel(shock="c")
            assert not responses.sel(variable=["a", "b"]).any() and responses.sel(variable="c").any()
    assert np.isfinite(models.loo(idata, refit=False).mcse)


def test_a_zero_gives_the_posterior_without_that_regressor_and_an_unshrunk_term_that_of_least_squares():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 3)) @ np.triu(np.ones((3, 3)))
    y = X @ [0.1, 0.0, 1.0] + rng.standard_normal(80)
    options = {"prior": models.Ridge(1e-3), "volatility": models.ConstantVariance()}
    idata = fit(models.regression(y, X, zeros="x2", unshrunk=["intercept", "x[01]"], **options), draws=1000)
    beta, expected = (
        idata["posterior"]["beta"].to_numpy().reshape(-1, 4),
        sm.OLS(y, sm.add_constant(X[:, :2])).fit(),
    )
    assert (abs(beta[:, :3].mean(axis=0) - expected.params) < 0.1 * expected.bse).all() and not beta[
        :, 3
    ].any()
    np.testing.assert_allclose(beta[:, :3].std(axis=0), expected.bse, rtol=0.07)
    for sparse in (sparsify.project(idata, cost=1e4), sparsify.savs(idata, penalty=1e4)):
        assert sparsify.inclusion_probabilities(sparse)["constant"].tolist() == [1, 1, 1, 0]


def test_a_drift_alone_can_be_fixed_at_zero():
    beta = fit(models.tvp_var(DATA, 1, zeros="*.L* (drift)", prior=models.Minnesota()))["posterior"]["beta"]
    moves = np.ptp(beta.to_numpy(), axis=2).max(axis=(0, 1)) > 0
    assert (moves == beta["coefficient"].str.endswith("intercept")).all() and beta.all()


def test_refits_know_the_restrictions():
    idata = fit(models.var(DATA, 1, zeros="a ~ b"))
    with pytest.raises(ValueError, match="not of this model"):
        models.loo(idata, model=models.var(DATA, 1, zeros="a ~ c"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zeros": "a ~ d"}, "'a ~ d', which matches no coefficient"),
        ({"zeros": {"a": "b"}}, "a label or a list of labels"),
        ({"unshrunk": [("a", "b")]}, "must hold labels"),
        ({"zeros": "a ~ b", "unshrunk": "a ~ *"}, "'a ~ b.L1', which is in unshrunk too"),
        ({"zeros": "a ~ a", "own_lag_mean": 1}, "prior mean that is not zero"),
        ({"zeros": "a ~ intercept"}, "takes up the centring"),
        ({"zeros": "b ~ a.L1", "own_lag_mean": 1}, "moves with the same variable's term at lag 0"),
        ({"zeros": "b ~ a.L1 (drift)", "own_lag_mean": 1}, "moves with the same variable's term at lag 0"),
        ({"unshrunk": "a ~ b (drift)"}, "for constant parts"),
        ({"unshrunk": "a ~ b", "shared_scale": True}, "cannot go with unshrunk"),
    ],
)
def test_bad_restrictions_are_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        models.tvp_var(DATA, 1, **options)
