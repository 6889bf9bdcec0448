import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from sklearn.covariance import graphical_lasso

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, make_result
from support.conjugate_cases import exact, var_data
from support.sparse_cases import build, whatever_the_loss

pytestmark = whatever_the_loss


def covariances(size=8, shared=1.0, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(3, size + 5, size)) + shared * rng.normal(size=(3, size + 5, 1))
    x *= rng.uniform(0.5, 2, size) / np.sqrt(1 + shared**2)
    return x.mT @ x / x.shape[1]


def own_model(precision):
    return make_result(
        {"posterior": xr.Dataset({"tau": (("chain", "draw", "row", "column"), precision[None])})}
    )


def solve(S, **options):
    idata = sparsify.graphical_lasso(own_model(np.linalg.inv(S)), var_name="tau", **options)
    return idata["posterior_sparse"]["tau"].to_numpy()[0]


def assert_optimal(omega, S, penalty=0.1, exponent=0.5):
    rho = penalty / np.abs(np.linalg.inv(S)) ** exponent * (1 - np.eye(S.shape[-1]))
    gap = np.linalg.inv(omega) - S
    np.testing.assert_allclose(gap[omega != 0], (rho * np.sign(omega))[omega != 0], atol=1e-5)
    assert (np.abs(gap) <= rho + 1e-5).all()


@pytest.mark.parametrize("penalty", [0.02, 0.3])
def test_uniform_penalty_matches_scikit_learn(penalty):
    S = covariances()
    for ours, matrix in zip(solve(S, penalty=penalty, exponent=0), S, strict=True):
        expected = graphical_lasso(matrix, penalty, tol=1e-10, enet_tol=1e-12, max_iter=2000)[1]
        np.testing.assert_allclose(ours, expected, atol=1e-6)
        np.testing.assert_array_equal(ours == 0, expected == 0)


@given(
    st.integers(2, 15), st.sampled_from([0, 1, 10]), st.floats(1e-3, 3), st.floats(0, 2), st.integers(0, 99)
)
def test_adaptive_penalty_meets_the_optimality_conditions(size, shared, penalty, exponent, seed):
    S = covariances(size, shared, seed)
    assert_optimal(solve(S, penalty=penalty, exponent=exponent), S, penalty, exponent)


@given(
    st.integers(2, 20), st.sampled_from([1, 10, 100]), st.floats(1e-4, 3), st.booleans(), st.integers(0, 99)
)
def test_always_symmetric_and_positive_definite(size, shared, penalty, converge, seed):
    omega = solve(covariances(size, shared, seed), penalty=penalty, converge=converge)
    np.testing.assert_array_equal(omega, omega.mT)
    assert np.linalg.eigvalsh(omega).min() > 0


def test_one_pass_comes_close():
    S = covariances()
    rough, best = solve(S, converge=False), solve(S)
    assert 0 < np.abs(rough - best).mean() < 0.05 * np.abs(np.linalg.inv(S) - best).mean()
    assert (rough == 0).any()


def test_exact_zeros_in_the_input_stay():
    precision = np.array([[[2, 0, 1], [0, 2, 1], [1, 1, 2.0]]])
    omega = sparsify.graphical_lasso(own_model(precision), var_name="tau")["posterior_sparse"]["tau"]
    np.testing.assert_array_equal(omega[0] == 0, precision == 0)


def test_conjugate_precision_is_penalised_on_the_standardised_scale(monkeypatch):
    monkeypatch.setattr("shrinkzoo.sparsify.chunks._ELEMENTS", 1)
    data = var_data(variables=5)
    idata = sparsify.graphical_lasso(exact(models.conjugate_var(data, 1)), cores=2)
    dense, sparse = (
        idata[name]["precision"].to_numpy() * np.outer(data.std(), data.std())
        for name in ("posterior", "posterior_sparse")
    )
    assert_optimal(sparse, np.linalg.inv(dense))
    links = sparsify.inclusion_probabilities(idata, var_name="precision")
    assert list(links) == list(links.index) == list(data)
    np.testing.assert_array_equal(links, (sparse != 0).mean(axis=(0, 1)))
    with pytest.raises(ValueError, match="No coefficients"):
        sparsify.inclusion_probabilities(idata)


@pytest.mark.parametrize("converge", [True, False])
def test_correlation_form(converge):
    idata = sparsify.savs(sparsify.graphical_lasso(build("correlation").idata, converge=converge))
    sparse = get_group(idata, "posterior_sparse")
    correlation, inverse = sparse["correlation"].to_numpy(), sparse["inverse_correlation"].to_numpy()
    np.testing.assert_allclose(correlation.diagonal(axis1=2, axis2=3), 1)
    np.testing.assert_allclose(np.linalg.inv(correlation), inverse, atol=1e-10)
    assert (inverse == 0).any()
    if converge:
        assert_optimal(inverse, idata["posterior"]["correlation"].to_numpy())


@pytest.mark.parametrize(
    ("precision", "options", "message"),
    [
        (np.eye(2), {"var_name": None}, "give var_name"),
        (np.eye(2), {"var_name": "P"}, "not among the draws"),
        (np.eye(2), {"penalty": -1}, "penalty"),
        (np.eye(2, 3), {}, "square"),
        (np.eye(2) * np.nan, {}, "missing"),
        (-np.eye(2), {}, "not positive definite"),
        (np.array([[1, 0], [0.5, 1]]), {}, "not symmetric"),
    ],
)
def test_bad_input(precision, options, message):
    with pytest.raises(ValueError, match=message):
        sparsify.graphical_lasso(own_model(precision[None]), **{"var_name": "tau", **options})


def test_triangular_forms_are_sent_to_savs():
    with pytest.raises(ValueError, match=r"\.L0 coefficients"):
        sparsify.graphical_lasso(build().idata)
