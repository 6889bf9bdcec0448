import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

from shrinkzoo import sparsify
from shrinkzoo.models.compat import get_group, make_result
from support.sparse_cases import assert_lasso_optimal, savs_formula, whatever_the_loss

pytestmark = whatever_the_loss
NAMES = list("abcde")


def regression(rows=40, seed=0, shared=0.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(rows, 5)) + shared * rng.normal(size=(rows, 1)), columns=NAMES)
    lead = ("chain", "draw")
    posterior = xr.Dataset(
        {
            "beta": ((*lead, "feature"), rng.normal(size=(2, 4, 5)) * [1, 0.01, 0.4, 2, 0.2]),
            "many": ((*lead, "feature", "outcome"), rng.normal(size=(2, 4, 5, 3))),
            "sigma": (lead, rng.gamma(4, 0.3, size=(2, 4))),
            "sigmas": ((*lead, "outcome"), rng.gamma(4, 0.3, size=(2, 4, 3))),
            "sigma_t": ((*lead, "row"), rng.gamma(4, 0.3, size=(2, 4, rows))),
        },
        {"chain": range(2), "draw": range(4), "feature": NAMES},
    )
    return make_result({"posterior": posterior}), posterior, X


def sparse(idata, name="beta", **options):
    return get_group(sparsify.savs(idata, var_name=name, **options), "posterior_sparse")[name].to_numpy()


@pytest.mark.parametrize("sigma", [None, "sigma", "sigma_t", 0.3, np.linspace(0.1, 2, 40)])
def test_matches_the_formula(sigma):
    idata, posterior, X = regression()
    gamma = sparse(idata, X=X, sigma=sigma)
    for at in np.ndindex(2, 4):
        scale = posterior[sigma].to_numpy()[at] if isinstance(sigma, str) else 1 if sigma is None else sigma
        expected = savs_formula(posterior["beta"].to_numpy()[at], X.to_numpy(), 1 / scale**2)
        np.testing.assert_allclose(gamma[at], expected)


def test_further_dims_are_separate_regressions():
    idata, posterior, X = regression()
    gamma = sparse(idata, "many", X=X.to_numpy(), sigma="sigmas")
    draw = posterior.isel(chain=1, draw=2, outcome=1)
    expected = savs_formula(draw["many"].to_numpy(), X.to_numpy(), float(draw["sigmas"]) ** -2)
    np.testing.assert_allclose(gamma[1, 2, :, 1], expected)


def test_one_coefficient():
    idata, posterior, X = regression()
    expected = savs_formula([float(posterior["sigma"][0, 0])], X[["a"]].to_numpy(), 1)
    np.testing.assert_allclose(sparse(idata, "sigma", X=X["a"])[0, 0], expected[0])
    assert list(sparsify.inclusion_probabilities(idata).index) == ["sigma"]


def test_columns_are_matched_by_label():
    idata, _, X = regression()
    expected = sparse(idata, X=X.to_numpy())
    np.testing.assert_allclose(sparse(idata, X=X[NAMES[::-1]]), expected)
    np.testing.assert_allclose(
        sparse(idata, X=xr.DataArray(X[NAMES[::-1]].T, dims=("feature", "n"))), expected
    )


def test_variables_accumulate_and_fitted_values_are_left_out():
    idata, _, X = regression()
    gamma = sparse(idata, X=X)
    table = sparsify.inclusion_probabilities(idata)
    assert table["constant"].to_dict() == dict(zip(NAMES, (gamma != 0).mean(axis=(0, 1)), strict=True))
    sparse(idata, "many", X=X)
    np.testing.assert_array_equal(idata["posterior_sparse"]["beta"], gamma)
    assert set(get_group(idata, "posterior_sparse")) == {"beta", "many", "sigma", "sigmas"}
    with pytest.raises(ValueError, match="Give var_name"):
        sparsify.inclusion_probabilities(idata)
    assert len(sparsify.inclusion_probabilities(idata, var_name="many")) == 15


def test_coordinate_descent_matches_scikit_learn():
    idata, posterior, X = regression(shared=2)
    gamma = sparse(idata, X=X, penalty=8, exponent=0, converge=True)
    for at in np.ndindex(2, 4):
        lasso = Lasso(8 / len(X), fit_intercept=False, tol=1e-14, max_iter=10**5)
        np.testing.assert_allclose(
            gamma[at], lasso.fit(X, X @ posterior["beta"].to_numpy()[at]).coef_, atol=1e-8
        )


@given(st.sampled_from([6, 40]), st.integers(0, 999), st.sampled_from([0, 10, 1000]), st.floats(1e-3, 10))
def test_coordinate_descent_is_optimal_however_collinear(rows, seed, shared, penalty):
    idata, posterior, X = regression(rows, seed, shared)
    X = X / X.std()
    X["e"] = X["a"] + X["d"]
    gamma = sparse(idata, X=X, penalty=penalty, converge=True)
    for at in np.ndindex(2, 4):
        alpha = posterior["beta"].to_numpy()[at]
        assert_lasso_optimal(gamma[at], alpha, X.to_numpy(), 1, penalty / alpha**2)


@given(st.floats(0, 100), st.floats(0, 100), st.floats(0, 4))
def test_a_larger_penalty_shrinks_more_and_keeps_signs(penalty, more, exponent):
    idata, posterior, X = regression()
    mild, harsh = (
        sparse(idata, X=X, penalty=scale, exponent=exponent) / posterior["beta"].to_numpy()
        for scale in (penalty, penalty + more)
    )
    assert ((harsh >= 0) & (harsh <= mild) & (mild <= 1)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: {"X": None}, "both var_name and X"),
        (lambda X: {"var_name": "b"}, "'b' is not among the draws"),
        (lambda X: {"X": X[["a", "b"]]}, "X has 2 columns"),
        (lambda X: {"X": X[:0]}, "one row an observation"),
        (lambda X: {"X": np.stack([X, X], axis=-1)}, "one row an observation"),
        (lambda X: {"X": X.rename(columns={"a": "z"})}, r"differ in \['a', 'z'\]"),
        (lambda X: {"X": X.assign(c=np.nan)}, "row 0 of column 'c'"),
        (lambda X: {"X": X.assign(c="text")}, "numbers only"),
        (lambda X: {"X": X[:3], "var_name": "many"}, "like a path"),
        (lambda X: {"sigma": -1}, "finite and positive"),
        (lambda X: {"sigma": [1, 2]}, "40 rows"),
        (lambda X: {"weighted": True}, "come from sigma"),
        (lambda X: {"lagwise": True}, "own models"),
    ],
)
def test_bad_input(change, message):
    idata, _, X = regression()
    with pytest.raises((ValueError, TypeError), match=message):
        sparsify.savs(idata, **{"var_name": "beta", "X": X, **change(X)})
