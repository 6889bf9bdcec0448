"""The builders' graphs against the models as written down."""

import numpy as np
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph
from pytensor.compile.mode import Mode
from scipy import stats
from statsmodels.tsa.api import VAR

from shrinkzoo import models
from support.fits import fit, small_data

PYTHON = Mode(linker="py", optimizer=None)  # Each graph is evaluated once, so compiling would not pay.


@pytest.mark.slow
@pytest.mark.parametrize("builder", [models.var, models.tvp_var])
@pytest.mark.parametrize("form", ["structural", "reduced", "correlation"])
def test_likelihood_is_the_users_x_times_beta(builder, form):
    data, rng = small_data(12), np.random.default_rng(0)
    model = builder(data, 1, form=form)
    shapes = {
        rv.name: [len(model.coords[dim]) for dim in model.named_vars_to_dims[rv.name]]
        for rv in model.free_RVs
    }
    point = {model.rvs_to_values[rv].name: rng.normal(0, 0.4, shapes[rv.name]) for rv in model.free_RVs}
    names = ["beta", "log_variance", *["correlation"] * (form == "correlation")]
    outputs = [model.logp(model["y"]), *model.replace_rvs_by_values([model[name] for name in names])]
    function = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore", mode=PYTHON)
    found, beta, log_variance, *correlation = function(point)

    y, labels, expected = data.to_numpy(), list(model.coords["coefficient"]), 0.0
    for t, row in enumerate(np.broadcast_to(beta, (11, len(labels)))):
        b = dict(zip(labels, row, strict=True))
        lagged = np.array([[b[f"{i} ~ {j}.L1"] for j in data] for i in data])
        current = np.array([[b.get(f"{i} ~ {j}.L0", 0) for j in data] for i in data])
        mean = np.array([b[f"{i} ~ intercept"] for i in data]) + lagged @ y[t]
        mixing, sd = np.linalg.inv(np.eye(3) - current), np.diag(np.exp(log_variance[t] / 2))
        covariance = mixing @ sd @ (correlation[0] if correlation else np.eye(3)) @ sd @ mixing.T
        expected += stats.multivariate_normal.logpdf(
            y[t + 1], mixing @ mean if form == "structural" else mean, covariance
        )
    assert found == pytest.approx(expected)


@pytest.mark.slow
def test_correlations_follow_the_lkj_prior():
    model = models.var(small_data(size=4), 1, form="correlation", lkj_concentration=2.0)
    with model:
        prior = pm.sample_prior_predictive(
            1000, var_names=["correlation", "y"], random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    assert prior["prior_predictive"]["y"].shape == (1, 1000, 29, 4)
    correlation, marginal = prior["prior"]["correlation"].to_numpy()[0], stats.beta(3, 3, loc=-1, scale=2)
    for i, j in zip(*np.tril_indices(4, -1), strict=True):
        assert stats.kstest(correlation[:, i, j], marginal.cdf).pvalue > 1e-3


def test_the_graph_does_not_grow_with_the_equations():
    small, large = (models.tvp_var(small_data(size=size), 2) for size in (2, 8))
    assert [rv.name for rv in small.free_RVs] == [rv.name for rv in large.free_RVs]
    assert ModelGraph(large).make_compute_graph()["beta0"] == {
        "beta0_z",
        "beta0_global_scale",
        "beta0_local_scale",
    }


def test_blocks_have_hyperparameters_of_their_own():
    def scales(**options):
        model = models.tvp_var(small_data(), 1, **options)
        return {rv.name: model.named_vars_to_dims[rv.name] for rv in model.free_RVs if "global" in rv.name}

    assert scales(shared_scale=True) == {"shared_global_scale": ("series",)}
    assert scales(covariance_prior=models.Horseshoe(), drift_prior=models.Ridge()) == {
        "beta0_global_scale": ("series",),
        "covariance_beta0_global_scale": ("covariance_beta0_variable",),
        "covariance_sqrt_theta_global_scale": ("covariance_sqrt_theta_variable",),
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": models.Horseshoe}, r"Call it, as in Horseshoe\(\)"),
        ({"volatility": "sv"}, "volatility must be"),
        ({"form": "other"}, "form must be one of"),
        ({"shared_scale": True, "drift_prior": models.Lasso()}, "leave drift_prior out"),
        ({"form": "correlation", "covariance_prior": models.Lasso()}, "no covariance terms"),
        ({"lkj_concentration": 2.0}, "no effect"),
        ({"initial_variance": -1}, "initial_variance"),
        ({"prior": models.SSVS(), "lags": 8}, "25 regressors and only 22 observations"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        models.tvp_var(small_data(), **{"lags": 1, **options})


@pytest.mark.slow
@pytest.mark.parametrize("form", ["structural", "reduced", "correlation"])
@pytest.mark.parametrize("standardize", [True, False])
def test_a_constant_variance_is_that_of_least_squares_for_series_in_levels(form, standardize):
    rng = np.random.default_rng(0)
    steps = 1 + rng.normal(size=(200, 2)) * [0.02, 1.0]
    data, constant = steps.cumsum(axis=0) * [1e-3, 1.0], models.ConstantVariance()
    model = models.var(data, 1, form=form, volatility=constant, standardize=standardize)
    idata = fit(model, draws=300, tune=300)  # Unstandardised, a chain needs about 100 sweeps to arrive.
    found = np.exp(idata["posterior"]["log_variance"].mean(["chain", "draw", "time"]) / 2)
    np.testing.assert_allclose(found, np.sqrt(VAR(data).fit(1).sigma_u.diagonal()), rtol=0.03)


def test_a_stated_rate_applies_to_the_standardised_data():
    y = small_data(200)["c"]
    idata = fit(models.regression(y, volatility=models.ConstantVariance(40.0, 300.0)), draws=500)
    expected = (300 + 199 / 2) / (40 + 199 / 2 - 1) * y.var()
    assert idata["posterior"]["volatility_variance"].mean() == pytest.approx(expected, rel=0.02)
    assert idata["constant_data"]["variance_rate"] == 300


@pytest.mark.slow
@pytest.mark.parametrize("prior", [models.Ridge(0.5), models.SSVS(), models.Horseshoe()], ids=repr)
@pytest.mark.parametrize("builder", [models.regression, models.tvp_regression])
def test_a_column_of_zeros_keeps_its_prior_and_changes_nothing_else(builder, prior):
    data = small_data(60)
    with pytest.warns(UserWarning, match="'later' of X is zero at every date"):
        model = builder(data["b"], data[["a"]].assign(later=0), prior=prior)
    idata, plain = fit(model, draws=1000), fit(builder(data["b"], data[["a"]], prior=prior), draws=1000)
    slopes = [models.summary(one, probabilities=False).loc["a", "estimate"] for one in (idata, plain)]
    assert slopes[0] == pytest.approx(slopes[1], rel=0.1)
    z = idata["posterior"]["beta0"] / np.exp(idata["posterior"]["beta0_log_prior_variance"] / 2)
    assert stats.kstest(z.sel(coefficient="later").data.ravel(), "norm").pvalue > 1e-3
