"""The closed forms against dense algebra, SciPy's densities and least squares."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.api import VAR

from shrinkzoo import models
from support.conjugate_cases import dense_posterior, dense_prior, exact, var_data

DATA = var_data()
EXOG = var_data(variables=1, seed=5).set_axis(["oil"], axis=1)


def pair(data=DATA, lags=2, exog=None):
    """One model in the library and in dense form."""
    prior = models.Minnesota(tightness=0.3, own_lag_mean={"v1": 1}, intercept_variance=50)
    model = models.conjugate_var(data, lags, prior=prior, exog=exog, standardize=False)
    return model, dense_prior(data, lags, 0.3, np.arange(data.shape[1]) == 1, exog, 50)


def predictive(posterior, x):
    degrees = posterior.degrees - len(posterior.S) + 1
    return stats.multivariate_t(x @ posterior.A, posterior.S * (1 + x @ posterior.V @ x) / degrees, degrees)


CASES = {"plain": {}, "exog": {"exog": EXOG}, "more columns than dates": {"data": var_data(14, 6), "lags": 3}}


@pytest.mark.parametrize("case", CASES)
def test_posterior_and_marginal_likelihood(case):
    model, prior = pair(**CASES[case])
    ours, dense = model._shrinkzoo.posterior, dense_posterior(prior)
    np.testing.assert_allclose(ours.mean, dense.A, atol=1e-10)
    np.testing.assert_allclose(ours.coefficient_root @ ours.coefficient_root.T, dense.V, atol=1e-10)
    np.testing.assert_allclose(ours.scale_root.T @ ours.scale_root, dense.S, atol=1e-9)
    assert ours.degrees == dense.degrees

    # Bayes' rule at any point: the marginal likelihood is likelihood times prior over posterior.
    A, Sigma = dense.A, dense.S / dense.degrees

    def log_density(part):
        coefficients = stats.matrix_normal(part.A, part.V, Sigma).logpdf(A)
        return coefficients + stats.invwishart(part.degrees, part.S).logpdf(Sigma)

    likelihood = stats.multivariate_normal(cov=Sigma).logpdf(prior.Y - prior.X @ A).sum()
    expected = likelihood + log_density(prior) - log_density(dense)
    assert models.log_marginal_likelihood(model) == pytest.approx(expected, abs=1e-7)
    assert models.log_marginal_likelihood(exact(model)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_leave_one_out_terms_match_refits(case):
    model, prior = pair(**CASES[case])
    idata = exact(model)
    Sigma = np.linalg.inv(idata["posterior"]["precision"][1, 2])
    for t, (x, y) in enumerate(zip(prior.X, prior.Y, strict=True)):
        rest = dense_posterior(prior, np.arange(len(prior.X)) != t)
        error, covariance = y - x @ rest.A, Sigma * (1 + x @ rest.V @ x)
        leading = [
            stats.multivariate_normal.logpdf(error[:i], cov=covariance[:i, :i]) for i in range(1, len(y) + 1)
        ]
        np.testing.assert_allclose(idata["log_likelihood"]["y"][1, 2, t].cumsum(), leading, rtol=1e-6)
        assert float(idata["constant_data"]["exact_loo"][t]) == pytest.approx(predictive(rest, x).logpdf(y))


def test_one_step_predictive():
    model, prior = pair(DATA[:-1], exog=EXOG[:-1])
    expected = predictive(dense_posterior(prior), np.r_[1, EXOG.iloc[-1], DATA.iloc[-2], DATA.iloc[-3]])
    y = DATA.iloc[-1]
    for source, observed in ((model, y[::-1]), (exact(model), DATA[-1:]), (model, y.to_numpy())):
        result = models.one_step_predictive(source, observed, exog=EXOG[-1:])
        np.testing.assert_allclose(result["mean"], expected.loc)
        np.testing.assert_allclose(result["scale"], expected.shape)
        np.testing.assert_allclose(result["covariance"], expected.shape * expected.df / (expected.df - 2))
        margins = stats.t(expected.df, expected.loc, np.sqrt(np.diag(expected.shape)))
        np.testing.assert_allclose(result["marginal"], margins.logpdf(y))
        assert float(result["joint"]) == pytest.approx(expected.logpdf(y))
    one = models.one_step_predictive(model, {"v2": y["v2"]}, exog=EXOG.iloc[-1])
    np.testing.assert_allclose(one["marginal"], [np.nan, np.nan, result["marginal"][2]])
    assert float(one["joint"]) == pytest.approx(float(result["marginal"][2]))


@pytest.mark.slow
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("intercept", [True, False])
def test_a_loose_prior_gives_least_squares(standardize, intercept):
    least_squares, errors = VAR(DATA).fit(2, trend="c" if intercept else "n"), []
    for tightness in (1, 1e2, 1e6):
        prior = models.Minnesota(tightness=tightness, intercept_variance=tightness**2)
        recipe = models.conjugate_var(
            DATA, 2, prior=prior, standardize=standardize, intercept=intercept
        )._shrinkzoo
        mean = recipe.design.to_user_units(recipe.posterior.mean.T.ravel())
        errors.append(np.abs(mean - least_squares.params.T.to_numpy().ravel()).max())
    assert errors[0] > errors[1] > errors[2] and errors[2] < 1e-9
    root = recipe.posterior.scale_root * recipe.design.y_scale
    prior_scale = np.diag(recipe.posterior.residual_scale * recipe.design.y_scale) ** 2
    np.testing.assert_allclose(root.T @ root - prior_scale, least_squares.resid.T @ least_squares.resid)


def test_a_tight_prior_gives_random_walks():
    model = models.conjugate_var(DATA, 2, prior=models.Minnesota(tightness=1e-9, own_lag_mean=1))
    beta = exact(model)["posterior"]["beta"].to_numpy().reshape(-1, 3, 7)
    np.testing.assert_allclose(beta[..., 1:] - np.eye(3, 6), 0, atol=1e-6)


def test_tightness_maximises_the_marginal_likelihood():
    def fit(tightness):
        return models.conjugate_var(DATA, 2, prior=models.Minnesota(tightness=tightness))._shrinkzoo.posterior

    best = fit(None)
    grid = best.tightness * np.array([0.01, 0.5, 0.99, 1.02, 3])
    assert all(fit(value).log_marginal_likelihood < best.log_marginal_likelihood for value in grid)
    assert fit(grid).tightness == grid[2]


def test_a_chosen_tightness_that_overfits_is_reported(recwarn):
    short = models.simulate.sparse_var(30, 85, random_seed=1)["y"]
    models.conjugate_var(short, 5, prior=models.Minnesota(tightness=1))
    models.conjugate_var(DATA, 2)
    assert not [warning for warning in recwarn if "tightness" in str(warning.message)]
    with pytest.warns(UserWarning, match="for 80 dates and probably overfits"):
        models.conjugate_var(short, 5)


@pytest.mark.slow
@given(st.floats(1e-6, 1e6), st.floats(-1e3, 1e3), st.permutations(list(DATA)))
def test_units_and_order_change_nothing_else(scale, shift, order):
    changed = DATA.assign(v1=(DATA["v1"] + shift) * scale)[order]
    prior = models.Minnesota(tightness=0.4, own_lag_mean={"v1": 1})
    one, other = (models.conjugate_var(data[:-1], 2, prior=prior) for data in (DATA, changed))
    jacobian = np.log(scale)
    expected = models.log_marginal_likelihood(one) - 37 * jacobian
    assert models.log_marginal_likelihood(other) == pytest.approx(expected, abs=1e-6)
    expected = models.one_step_predictive(one, DATA[-1:])["joint"] - jacobian
    np.testing.assert_allclose(models.one_step_predictive(other, changed[-1:])["joint"], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.Minnesota(tightness=0), "tightness must be finite and above 0"),
        (lambda: models.Minnesota(tightness=[0.1, np.inf]), "finite"),
        (lambda: models.Minnesota(tightness=[]), "empty"),
        (lambda: models.Minnesota(own_lag_mean=[1, 0]), "a mapping"),
        (lambda: models.Minnesota(own_lag_mean={"v0": "1"}), r"own_lag_mean\['v0'\]"),
        (lambda: models.conjugate_var(DATA, 1, prior="minnesota"), "models.var"),
        (lambda: models.conjugate_var(DATA, 1, prior=models.Minnesota(own_lag_mean={"gdp": 1})), "gdp"),
        (lambda: models.conjugate_var(DATA[:11], 5), "needs 12 rows"),
        (lambda: models.conjugate_var(DATA.assign(trend=range(40)), 1), "'trend' of data is fitted exactly"),
        (lambda: models.one_step_predictive(pair(exog=EXOG)[0]), r"next value of \['oil'\]"),
        (lambda: models.one_step_predictive(pair()[0], exog=[1]), "no exogenous"),
        (lambda: models.one_step_predictive(pair()[0], DATA[-1:]), "next date is 2000-01-01"),
        (lambda: models.one_step_predictive(pair()[0], DATA), "one date"),
        (lambda: models.one_step_predictive(pair()[0], [1, 2]), "3 values"),
        (lambda: models.one_step_predictive(pair()[0], pd.Series({"gdp": 1})), "gdp"),
        (lambda: models.one_step_predictive(pair()[0], {"v0": np.nan}), "missing"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
