import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.special import expit

from shrinkzoo import models, sparsify
from support.fits import fit, small_data
from support.sparse_cases import build, changed, own_result, sparse_group, whatever_the_loss

pytestmark = whatever_the_loss
STOCHASTIC = {"volatility_mean", "volatility_persistence", "volatility_scale"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, STOCHASTIC),
        ({"volatility": models.ConstantVariance()}, {"volatility_variance"}),
        ({"volatility": models.RandomWalkVolatility()}, {"volatility_start", "volatility_scale"}),
        ({"covariance_prior": models.Horseshoe(), "shared_scale": True}, STOCHASTIC),
    ],
)
def test_a_builders_result_keeps_its_own_variables_and_no_others(options, expected):
    names = ["slope", "precision", "correlation", "volatility_ratio", "beta0_total", "shared_effect"]
    model = models.tvp_var(small_data(), 1, **options)
    idata = fit(model, tune=2, draws=2, log_likelihood=False)
    idata = changed(idata, lambda g: g.assign(dict.fromkeys(names, g["beta0"])), "posterior")
    random = {variable.name for variable in model.free_RVs}
    for median in (True, False):
        sparse = sparse_group(sparsify.savs(idata, median=median))
        assert set(sparse) == {"beta0", "sqrt_theta", "beta", "log_variance"} | expected | random
    for name in {"log_variance"} | expected:
        np.testing.assert_array_equal(sparse[name], idata["posterior"][name])


class Unreadable(xr.backends.BackendArray):
    def __init__(self, like):
        self.shape, self.dtype = like.shape, like.dtype

    def __getitem__(self, key):
        raise AssertionError("The innovations were loaded.")


def test_lazy_innovations_are_never_loaded():
    def add(group):
        lazy = xr.core.indexing.LazilyIndexedArray(Unreadable(group["beta"]))
        added = {"innovations": (group["beta"].dims, lazy), "partial_correlation": group["beta0"]}
        return group.assign(added).isel(coefficient=slice(None, None, -1))

    idata = changed(build("correlation").idata, add, "posterior")
    expected = {"beta0", "sqrt_theta", "beta", "log_variance", "correlation"}
    assert set(sparse_group(sparsify.graphical_lasso(idata))) == expected | {"inverse_correlation"}
    assert set(sparse_group(sparsify.savs(idata, median=True))) == expected


def test_a_regression_that_a_user_added_to_a_builders_model():
    def add(group):
        gamma = group["beta0"].isel(coefficient=0, drop=True) ** 2
        return group.assign(gamma=gamma, other=group["beta0"], innovations=group["beta"])

    idata = changed(build().idata, add, "posterior")
    sparse = sparse_group(sparsify.savs(idata, var_name="gamma", X=np.arange(9.0)))
    assert {"gamma", "log_variance"} <= set(sparse) and not {"other", "innovations"} & set(sparse)


X = np.random.default_rng(0).normal(size=(25, 3))


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        scale, z = pm.HalfNormal("scale"), pm.Normal("z", shape=3)
        product = scale * z
        beta = pm.Deterministic("beta", product)
        child = pm.Normal("child", beta[0])
        pm.Deterministic("of_child", 2 * child)
        pm.Deterministic("of_scale", scale**2)
        pm.Deterministic("odd", pm.Deterministic("wave", pm.math.sin(beta).sum()) * child)
        pm.Deterministic("of_product", product.prod())
    return model


def unrelated_draws(model):
    """Only the graph can tell these apart."""
    rng = np.random.default_rng(0)
    vectors = {name: (["k"], rng.normal(size=(1, 4, 3))) for name in ("z", "beta")}
    return own_result(
        **vectors, **{name: ([], rng.normal(size=(1, 4))) for name in model.named_vars if name not in vectors}
    )


def test_the_graph_tells_what_is_computed_from_the_coefficients(model):
    expected = {"scale", "z", "beta", "child", "of_child", "of_scale"}
    assert (
        set(sparse_group(sparsify.savs(unrelated_draws(model), var_name="beta", X=X, model=model)))
        == expected
    )
    with model:
        idata = sparsify.savs(unrelated_draws(model), var_name="z", X=X, median=True)
    assert set(sparse_group(idata)) == expected - {"beta"}
    sparsify.savs(idata, var_name="child", X=X[:, 0], model=model, median=True)
    assert set(sparse_group(idata)) == expected - {"beta", "of_child"}


def test_another_model_is_refused_or_if_in_context_ignored(model):
    idata = unrelated_draws(model)
    with pm.Model() as other:
        assert set(sparse_group(sparsify.savs(idata, var_name="beta", X=X))) == set(model.named_vars)
    with pytest.raises(ValueError, match="model has no variable 'beta'"):
        sparsify.savs(idata, var_name="beta", X=X, model=other)
    with pytest.raises(TypeError, match=r"must be a pm\.Model"):
        sparsify.savs(idata, var_name="beta", X=X, model="model")
    with pytest.raises(ValueError, match="Leave var_name and model out"):
        sparsify.graphical_lasso(build("correlation").idata, model=model)


@pytest.mark.parametrize(
    "formula",
    [
        lambda b, a, s: b[..., 1],
        lambda b, a, s: b.sum(axis=-1).astype(np.float32),
        lambda b, a, s: a[..., None] + b @ X[:6].T,
        lambda b, a, s: np.exp(a + b @ X[0]),
        lambda b, a, s: expit(-b),
        lambda b, a, s: b[..., 2] > 0,
        lambda b, a, s: (b**2).sum(axis=-1) + abs(b[..., 0]),
        lambda b, a, s: b[..., 0] * b[..., 1] / s,
        lambda b, a, s: b[..., 0] / (1 - b[..., 1] - b[..., 2]),
        lambda b, a, s: a / (1 - b[..., 1]),
    ],
)
@pytest.mark.parametrize("draws", [30, 500])
def test_without_the_model_the_draws_give_the_usual_formulas_away(formula, draws):
    rng = np.random.default_rng(0)
    z, local = rng.normal(size=(2, draws, 3)), abs(rng.standard_cauchy((2, draws, 3)))
    beta, sigma = z * np.minimum(local, 1), rng.gamma(3, size=(2, draws))
    # Correlated with the slopes at 0.9999, as on uncentred data, and still a variable of its own.
    intercept = beta.sum(axis=-1) + 0.01 * rng.normal(size=(2, draws))
    free = {"z": z, "local": local, "intercept": intercept, "sigma": sigma, "beta": beta}
    free |= {"rare": np.arange(2 * draws).reshape(2, -1) == beta[..., 0].argmax(), "fixed": 0 * sigma}
    derived = formula(beta, intercept, sigma)
    variables = free | {"of_sigma": sigma**2, "derived": derived, "further": 2.0 * derived}
    idata = own_result(**{name: ([f"dim{v.shape[-1]}"][: v.ndim - 2], v) for name, v in variables.items()})
    assert set(sparse_group(sparsify.savs(idata, var_name="beta", X=X))) == {*free, "of_sigma"}


def test_repeated_draws_prove_nothing():
    rng = np.random.default_rng(0)
    beta, sigma = (rng.normal(size=shape).repeat(20, axis=1) for shape in ((1, 4, 3), (1, 4)))
    idata = sparsify.savs(own_result(beta=(["k"], beta), sigma=([], sigma)), var_name="beta", X=X)
    assert "sigma" in sparse_group(idata)


@pytest.mark.parametrize("lasso_first", [True, False])
def test_what_is_computed_from_a_precision_is_left_out_in_either_order(lasso_first):
    rng = np.random.default_rng(0)
    roots, beta = rng.normal(size=(2, 20, 4, 9)), rng.normal(size=(2, 20, 3))
    tau = roots @ roots.mT
    cov = np.linalg.inv(tau)
    sd = np.sqrt(cov.diagonal(axis1=2, axis2=3))
    matrices = {"tau": tau, "corr": cov / sd[..., None] / sd[..., None, :], "cov": cov}
    idata = own_result(
        beta=(["k"], beta),
        nu=([], rng.normal(size=(2, 20))),
        total=([], beta.sum(axis=-1)),
        **{name: (["i", "j"], matrix) for name, matrix in matrices.items()},
    )
    steps = [(sparsify.savs, {"var_name": "beta", "X": X}), (sparsify.graphical_lasso, {"var_name": "tau"})]
    for function, options in steps[:: -1 if lasso_first else 1]:
        function(idata, **options)
    assert set(sparse_group(idata)) == {"beta", "nu", "tau"}
