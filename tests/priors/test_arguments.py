import dataclasses
import pickle

import numpy as np
import pymc as pm
import pytest
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR

from shrinkzoo import models
from support.zoo import FAMILIES

SPECIFICATIONS = [
    *FAMILIES.values(),
    models.ConstantVariance,
    models.StochasticVolatility,
    models.RandomWalkVolatility,
]
FIELDS = [(kind, field.name) for kind in SPECIFICATIONS for field in dataclasses.fields(kind)]
DATA = np.random.default_rng(0).standard_normal((12, 3))


@pytest.mark.parametrize(("kind", "field"), FIELDS)
def test_every_argument_is_checked_on_construction(kind, field):
    bad = [-1.0, np.nan, np.inf, "1", (1.0, -1.0), (np.nan, 1.0), ()]
    if not isinstance(getattr(kind(), field), bool):
        bad += [0.0, True]
    for value in bad:
        with pytest.raises((TypeError, ValueError), match=f"{kind.__name__}'s {field}"):
            kind(**{field: value})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: models.NMIG(spike=1.0), "between 0 and 1"),
        (lambda: models.SpikeAndSlab(inclusion=1.0), "between 0 and 1"),
        (lambda: models.SSVS(spike=2.0, slab=1.0), "below its slab"),
        (lambda: models.TripleGamma(c=0.2, symmetric=True), "leave c out"),
        (lambda: models.DirichletLaplace(global_prior=(2, 2)), "no effect"),
        (lambda: models.TripleGamma(0.1, a_prior=(2, 2)), "a_prior has no effect"),
        (lambda: models.TripleGamma(symmetric=True, c_prior=(2, 2)), "c_prior has no effect"),
        (lambda: models.NormalGamma(0.1, a_prior=2.0), "a_prior has no effect"),
        (lambda: models.Horseshoe(global_scale=1.0, global_prior=2.0), "global_prior has no effect"),
        (lambda: models.SSVS(inclusion_prior=(1, 9)), "inclusion=None"),
    ],
)
def test_contradictions_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("kind", SPECIFICATIONS)
def test_specifications_are_frozen_values(kind):
    assert {pickle.loads(pickle.dumps(kind())), eval(repr(kind()), vars(models))} == {kind()}
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(kind(), dataclasses.fields(kind)[0].name, 1.0)


def test_create_variable_says_what_it_lacks():
    with pm.Model():
        with pytest.raises(TypeError, match="dims or shape"):
            models.Horseshoe().create_variable("b")
        with pytest.raises(ValueError, match="no dim 'feature'"):
            models.Horseshoe().create_variable("b", dims="feature")
        with pytest.raises(ValueError, match="at least one"):
            models.Horseshoe().create_variable("b", shape=0)
        with pytest.raises(ValueError, match="variances="):
            models.SSVS().create_variable("b", shape=2)
        with pytest.raises(ValueError, match="needs var or tvp_var"):
            models.NormalGamma(lagwise=True).create_variable("b", shape=2)
        with pytest.raises(TypeError, match="Call it"):
            models.random_walk_coefficients("b", prior=models.Horseshoe, dims=("time", "feature"))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES.values())
def test_a_prior_covers_an_array_of_any_shape(family):
    prior = family(variances=1.0) if family is models.SSVS else family()
    with pm.Model(coords={"row": range(2), "column": range(3)}) as model:
        assert prior.create_variable("a", dims=("row", "column")).ndim == 2
        prior.create_variable("b", shape=np.array([2, 3]))
    assert model.named_vars_to_dims["a"] == ("row", "column")


def test_ssvs_scales_by_least_squares_variances():
    model = models.tvp_regression(DATA[:, 0], DATA[:, 1:], prior=models.SSVS(), standardize=False)
    X = np.column_stack([np.ones(len(DATA)), DATA[:, 1:]])
    expected = np.linalg.lstsq(X, DATA[:, 0])[1] / (len(X) - 3) * np.diag(np.linalg.inv(X.T @ X))
    level, drift = (np.exp(block.scope.feature) for block in model._shrinkzoo.coefficients.shrinkages)
    np.testing.assert_allclose(level, expected)
    np.testing.assert_allclose(drift, expected / len(DATA))


def test_ssvs_in_the_reduced_form_takes_the_variances_of_the_reduced_form():
    y = models.simulate.sparse_var(3, 60, sparsity=0.1, random_seed=1)["y"].to_numpy()
    model = models.var(y, 2, form="reduced", prior=models.SSVS(), standardize=False)
    fit = VAR(y).fit(2)
    variances, lag = (
        np.exp(model._shrinkzoo.coefficients.shrinkages[0].scope.feature),
        model._shrinkzoo.design.lag,
    )
    np.testing.assert_allclose(variances[lag != 0], fit.stderr.T.ravel() ** 2)
    on_residuals = [OLS(fit.resid[:, i], fit.resid[:, :i]).fit().bse ** 2 for i in (1, 2)]
    # The residuals have already lost seven degrees of freedom.
    expected = [values * (58 - len(values)) / (51 - len(values)) for values in on_residuals]
    np.testing.assert_allclose(variances[lag == 0], np.concatenate(expected))


def test_ssvs_on_the_reduced_form_lags_needs_no_dates_for_the_covariance_terms():
    y = np.random.default_rng(1).normal(size=(10, 3))
    models.var(y, 2, form="reduced", prior=models.SSVS(), covariance_prior=models.Horseshoe())
    with pytest.raises(ValueError, match="8 regressors and only 8 observations"):
        models.var(y, 2, form="reduced", prior=models.SSVS())


@pytest.mark.parametrize(
    ("y", "X", "cause"),
    [
        (DATA[:6, 0], DATA.reshape(6, 6)[::-1], "only 6 observations"),
        (DATA[:, 0], DATA[:, 1:] @ [[1, 0, 1], [0, 1, 1]], "collinear"),
    ],
)
def test_ssvs_says_why_least_squares_variances_do_not_exist(y, X, cause):
    with pytest.raises(ValueError, match=f"{cause}.*Use NMIG"):
        models.regression(y, X, prior=models.SSVS())
