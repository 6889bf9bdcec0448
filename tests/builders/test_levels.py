"""own_lag_mean, scaling by residuals, and the Minnesota prior of the Gibbs builders."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, make_result
from shrinkzoo.models.data.levels import residual_spreads
from shrinkzoo.models.data.spreads import robust_spread
from shrinkzoo.models.graphs import Function
from shrinkzoo.models.results.fit import Fit
from support.ancestral import trace_of
from support.fits import fit, short_runs
from support.levels import MEANS, repeated, simulate_structural, walks

pytestmark = short_runs
DATA, FORMS = walks(), ["structural", "reduced", "correlation"]


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("standardize", [True, "residuals"])
def test_the_graph_the_kernels_and_the_result_map_coefficients_alike(form, standardize):
    exog = pd.DataFrame({"x": np.sin(np.arange(20)) + 3}, DATA.index[:20])
    options = {"prior": models.Ridge(0.3), "own_lag_mean": MEANS, "standardize": standardize}
    model = models.tvp_var(DATA[:20], 2, exog=exog, form=form, **options)
    groups, design = trace_of(model), model._shrinkzoo.design
    idata = models.as_result(make_result(groups), model)
    beta, theirs = get_group(idata, "posterior")["beta"].to_numpy(), Fit(idata).design
    np.testing.assert_allclose(beta, groups["posterior"]["beta"], rtol=1e-9, atol=1e-9)
    standard = design.to_standard_units(beta)
    np.testing.assert_allclose(theirs.to_standard_units(beta), standard, atol=1e-9)
    for owner in (design, theirs):
        np.testing.assert_allclose(owner.to_user_units(standard), beta, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(
        np.hstack([theirs.X_std, theirs.y_std]), np.hstack([design.X_std, design.y_std]), atol=1e-9
    )
    # In the user's units, beta multiplies the data as they are.
    for i, span in enumerate(theirs.equation_spans):
        size = span.stop - span.start if form == "structural" else design.n_common
        errors = design.y[:, i] - (beta[0, 0, :, span][:, :size] * design.X[:, :size]).sum(axis=1)
        seen = design.y_std[:, i] - (standard[0, 0, :, span][:, :size] * design.X_std[:, :size]).sum(axis=1)
        np.testing.assert_allclose(errors, seen * design.y_scale[i], rtol=1e-7)


@pytest.mark.parametrize("form", FORMS)
def test_a_tight_prior_gives_random_walks_whatever_joins_the_errors(form):
    apart = {} if form == "correlation" else {"covariance_prior": models.Ridge(1.0)}
    idata = fit(models.var(DATA, 2, form=form, prior=models.Ridge(1e-8), own_lag_mean=MEANS, **apart))
    system = models.reduced_form(idata).isel(chain=1, draw=5)
    expected = np.array([np.diag([1.0, 0.9, 0.0]), np.zeros((3, 3))])
    np.testing.assert_allclose(system["lag_matrices"], expected, atol=1e-5)
    assert abs(system["covariance"][0, 1]) > 1


@pytest.mark.slow
@pytest.mark.parametrize("rule", [sparsify.project, sparsify.savs])
@pytest.mark.parametrize("builder", [models.var, models.tvp_var])
def test_sparsifying_pulls_toward_the_mean_and_the_tables_say_so(builder, rule, tmp_path):
    idata = fit(builder(DATA, 2, own_lag_mean={"a": 1, "b": 1}), draws=100, tune=300)
    models.save(idata, tmp_path / "fit.nc")
    sparse = get_group(idata := rule(models.load(tmp_path / "fit.nc")), "posterior_sparse")
    own = sparse["beta"].sel(coefficient="a ~ a.L1").isel(time=7, missing_dims="ignore")
    table, shares = models.summary(idata).loc["a ~ a.L1"], sparsify.inclusion_probabilities(idata)
    assert np.isclose(own, 1, rtol=0, atol=1e-12).mean() == pytest.approx(table["p_zero"], abs=0.01)
    assert (own == 1).any() and table["prior_mean"] == shares.loc["a ~ a.L1", "prior_mean"] == 1
    assert shares["prior_mean"].sum() == 2
    assert sparse.attrs[f"{rule.__name__}_loss"] < 0.2


def test_the_result_is_a_point_of_the_graph():
    model = models.tvp_var(DATA[:30], 1, own_lag_mean=MEANS, prior=models.Minnesota())
    posterior = get_group(fit(model), "posterior").isel(chain=1, draw=4)
    (beta,) = Function(model, [model["beta"]])({v.name: posterior[v.name].to_numpy() for v in model.free_RVs})
    np.testing.assert_allclose(beta, posterior["beta"], rtol=1e-5, atol=1e-5)


def test_forecasts_and_densities_follow_the_drift_of_terms_that_carry_a_mean():
    model = models.tvp_var(
        DATA, 1, own_lag_mean=MEANS, volatility=models.ConstantVariance(), standardize="residuals"
    )
    drifts = np.where(model._shrinkzoo.design.lag == 0, 0.5, 0.03)
    idata, rng = repeated(fit(model), 4000, sqrt_theta=drifts), np.random.default_rng(1)
    start = model._shrinkzoo.design.to_standard_units(idata["posterior"]["beta"][0, 0, -1].to_numpy())
    plain = simulate_structural(idata, DATA, start, 3, lambda count: 1.0, rng, 40_000)
    ours = models.forecast(idata, 3, random_seed=2)["y"].to_numpy()[0]
    for step, i in np.ndindex(3, 3):
        assert stats.ks_2samp(ours[:, step, i], plain[:, step, i]).pvalue > 1e-4
    point, width = np.quantile(plain, 0.3, axis=0), stats.iqr(plain, axis=0) / 10
    found = np.exp(models.log_predictive_density(idata, point, random_seed=3)["marginal"])
    np.testing.assert_allclose(found, (abs(plain - point) < width).mean(axis=0) / (2 * width), rtol=0.1)


def test_the_minnesota_variances_are_as_stated_in_the_users_units():
    for standardize in (True, False, "residuals"):
        prior = models.Minnesota(tightness=0.3, cross_tightness=0.1, intercept_variance=25)
        model = models.var(DATA, 3, form="reduced", prior=prior, own_lag_mean=1, standardize=standardize)
        design, posterior = model._shrinkzoo.design, get_group(fit(model, draws=1), "posterior")
        sd = (np.exp(posterior["beta0_log_prior_variance"][0, 0] / 2) * design.units).to_series()
        a, b, c = residual_spreads(design)
        same_date = posterior["beta0_same_date_tightness"][0, 0, 2].item()
        labels = ["b ~ b.L2", "a ~ c.L3", "c ~ intercept", "c ~ b.L0"]
        np.testing.assert_allclose(sd[labels], [0.3 / 2, 0.1 * a / (3 * c), 5 * c, same_date * c / b])


def test_the_tightness_is_learned():
    posterior = get_group(
        fit(models.var(walks(300), 4, prior=models.Minnesota()), draws=100, tune=200), "posterior"
    )
    own, cross = (
        posterior[f"beta0_{name}"].mean(["chain", "draw"]) for name in ("tightness", "cross_tightness")
    )
    assert own[0] > 0.4 > 0.2 > own[2] and cross[0] < 0.1


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(1e-3, 1e3), st.floats(-1e3, 1e3), st.floats(20, 1e4))
def test_the_robust_spread_has_the_datas_units_and_ignores_an_outlier(unit, origin, outlier):
    y, x = np.random.default_rng(0).standard_normal(400), np.ones((400, 1))
    clean = robust_spread(y, x)
    assert clean == pytest.approx(1, abs=0.1)
    y[-3:] = [-outlier, outlier, outlier / 3]
    assert robust_spread(unit * y + origin, x) == pytest.approx(unit * clean, rel=0.04)


def test_a_series_that_seldom_moves_has_the_spread_of_its_moves():
    y = np.where(np.arange(200) % 25 == 3, 1.0, 0.0)
    assert robust_spread(y, np.ones((200, 1))) == pytest.approx(y.std(ddof=1))


def test_scaled_by_residuals_the_draws_do_not_depend_on_the_units():
    def draws(data):
        model = models.tvp_var(data, 1, own_lag_mean=MEANS, standardize="residuals")
        return get_group(fit(model, draws=2, tune=2), "posterior")["beta0"]

    xr.testing.assert_allclose(draws(DATA), draws(DATA * [100, 0.01, 3] - 40), atol=1e-6)
    design = models.regression(DATA["b"], DATA["a"], standardize="residuals")._shrinkzoo.design
    errors = DATA["b"] - np.polyval(np.polyfit(DATA["a"], DATA["b"], 1), DATA["a"])
    assert design.y_scale[0] == pytest.approx(errors.std(), rel=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"own_lag_mean": {"z": 1}}, r"names \['z'\], which data lacks"),
        ({"own_lag_mean": [1, 1, 0]}, "one number, or a mapping"),
        ({"own_lag_mean": 1, "prior": models.Minnesota(own_lag_mean=0.5)}, "given twice"),
        ({"prior": models.Minnesota(sum_of_coefficients=True)}, "sum_of_coefficients is for conjugate_var"),
        ({"prior": models.Minnesota(tightness=[0.1, 0.2])}, "list of tightnesses is for conjugate_var"),
        ({"prior": models.Minnesota(), "shared_scale": True}, "leave shared_scale out"),
        ({"drift_prior": models.Minnesota()}, "for the constant parts of a VAR"),
        ({"standardize": "robust"}, "True or False, or 'residuals'"),
        ({"errors": "t"}, r"HeavyTails\(\), Outliers\(\) or None"),
    ],
)
def test_bad_choices_are_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        models.tvp_var(DATA, 1, **options)


@pytest.mark.slow
def test_a_forecast_from_an_unprecedented_move_warns():
    data = DATA.copy()
    data.iloc[-1, 0] -= 40
    with pytest.warns(UserWarning, match="At 2009-10-01, 'a' moved 17 times as far as ever before"):
        models.forecast(fit(models.var(data, 1, own_lag_mean=MEANS, errors=models.Outliers())), 1)
