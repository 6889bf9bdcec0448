"""What is particular to the factor form. The tests of each feature cover it like the other forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.forms import loadings
from shrinkzoo.models.graphs import Function
from shrinkzoo.models.leave_one_out.problem import in_chunks, problem_of
from shrinkzoo.models.leave_one_out.ranks import ranks_of
from shrinkzoo.models.results.fit import Fit
from shrinkzoo.models.sampling.builder_chain import BuilderChain
from shrinkzoo.models.sampling.builder_store import BuilderStore
from shrinkzoo.models.sampling.convergence import assess, identified
from shrinkzoo.sparsify.builder import BuilderRegressions
from shrinkzoo.sparsify.elimination import Elimination
from shrinkzoo.sparsify.equations import Equations
from support.fits import fit, short_runs, small_data
from support.gaps import parameters_of
from support.results import COVARIANCE, var_data

DATA = small_data(size=4)


@pytest.fixture(scope="module")
def idata():
    return fit(models.tvp_var(DATA, 1, form="factor", factors=2, errors=models.HeavyTails(5.0)))


def errors_and_covariances(idata, draw=0):
    intercept, lags, covariance = parameters_of(idata, draw)
    return DATA.to_numpy()[1:] - intercept - np.einsum("tij,tj->ti", lags, DATA[:-1]), covariance


@pytest.mark.slow
@pytest.mark.parametrize("nu", [None, 4.0])
def test_the_graph_and_the_terms_have_the_dense_density(nu):
    options = {"errors": nu and models.HeavyTails(nu), "volatility": models.ConstantVariance()}
    model = models.var(DATA, 1, form="factor", factors=2, **options)
    chain = BuilderChain(model._shrinkzoo, np.random.SeedSequence(0))
    store = BuilderStore(chain.recipe, 1, 1, True, True)
    store.allocate()
    chain.scatter()
    chain.advance_all(window := store.window(0, 0, 1), 0, 20)
    store.close(0, 0, window)
    window.get("error_scale", np.empty(0))[:] = 1.0
    errors, covariance = errors_and_covariances(result := store.result(1))
    expected = stats.multivariate_t(shape=covariance[0], df=nu or np.inf).logpdf(errors)
    graph = Function(model, model.logp(model["y"], sum=False), transformed=True)
    np.testing.assert_allclose(graph(chain.dump())[0], expected, rtol=1e-8)
    np.testing.assert_allclose(
        result["log_likelihood"]["y"][0, 0].sum("series"), expected, atol=1e-3 if nu else 1e-8
    )


def test_the_ranks_are_those_of_each_error_given_the_earlier_ones():
    idata = fit(models.var(DATA, 1, form="factor", factors=2, volatility=models.ConstantVariance()))
    problem = problem_of(idata)
    *_, (draws,) = next(in_chunks(problem, "The test", get_group(idata, "posterior")))
    found, _ = ranks_of(problem, draws, np.random.default_rng(0))
    for draw in (0, 7):
        errors, covariance = errors_and_covariances(idata, draw)
        white = np.linalg.solve(np.linalg.cholesky(covariance), errors[..., None])[..., 0]
        np.testing.assert_allclose(found[draw], stats.norm.cdf(white), atol=1e-8)


@pytest.mark.slow
def test_the_order_of_the_variables_does_not_matter():
    data, means = var_data(300), []
    for order in (data, data.iloc[:, ::-1]):
        model = models.var(order, 2, form="factor", factors=2, volatility=models.ConstantVariance())
        found = models.reduced_form(fit(model, draws=500, tune=200))["covariance"].mean(["chain", "draw"])
        means.append(found.sel(variable=list(data), variable_2=list(data)).squeeze())
    np.testing.assert_allclose(*means, atol=0.04)
    np.testing.assert_allclose(means[0], COVARIANCE, rtol=0.25, atol=0.1)


@pytest.mark.slow
def test_coefficients_and_gaps_move_where_a_factor_equals_a_series():
    """Given the factor, both would be known exactly."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(150, 1)) + rng.normal(size=(150, 4)) * [0, 0.6, 0.6, 0.6])
    data.iloc[-1, 0] = np.nan
    with pytest.warns(UserWarning, match="1 missing value"):
        model = models.var(data.add_prefix("y"), 1, form="factor")
    posterior = get_group(fit(model, draws=400, tune=500), "posterior")
    assert posterior["log_variance"].sel(series="y0").median() < -5
    arrays = identified(posterior, model._shrinkzoo)
    assert set(arrays) == {"beta0", "the last covariance", "the missing value"}
    assert assess(arrays).ess.min() > 100


@pytest.mark.slow
def test_threads_that_share_out_the_equations_leave_the_draws_as_they_are(monkeypatch):
    monkeypatch.setattr(loadings, "_LARGE", 0)
    model = models.tvp_var(small_data(size=8), 1, form="factor", factors=2)
    one, other = (get_group(fit(model, chains=1, cores=cores), "posterior") for cores in (1, 3))
    xr.testing.assert_equal(one, other)
    assert (one["beta0"].diff("draw") != 0).all()


def test_sparsifying_weighs_each_error_given_the_others(idata):
    whole, rows = Equations(Fit(idata)), slice(7, 8)
    regressions = BuilderRegressions(whole, whole.posterior)
    found = regressions.columns(Elimination(1.0))(rows, regressions.standard_paths(rows))
    precision = np.linalg.inv(errors_and_covariances(idata, 7)[1]).diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose([own.weights[0] for own in found], (precision * whole.design.y_scale**2).T)


@short_runs
def test_the_median_model_takes_its_factors_from_one_draw(idata):
    point = get_group(sparsify.savs(idata.copy(), median=True), "posterior_sparse").squeeze(["chain", "draw"])
    posterior = get_group(idata, "posterior")
    same = [
        (posterior[name] == point[name].data).all(point[name].dims)
        for name in ("loading", "factor_log_variance")
    ]
    assert (same[0] & same[1]).sum() == 1


def test_a_result_is_saved_whole_and_read_by_label(idata, tmp_path):
    expected = models.forecast(idata, 3, random_seed=0)
    models.save(idata, tmp_path / "fit.nc")
    loaded = models.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(get_group(loaded, "posterior"), get_group(idata, "posterior"))
    loaded["posterior"] = get_group(loaded, "posterior").sel(factor=[2, 1], series=list("cadb"))
    xr.testing.assert_allclose(models.forecast(loaded, 3, random_seed=0), expected)
    loaded["posterior"] = get_group(loaded, "posterior").sel(factor=[2])
    for function in (lambda result: models.forecast(result, 1), sparsify.savs):
        with pytest.raises(ValueError, match=r"lacks .*factor"):
            function(loaded)


def test_a_fit_starts_from_the_factors_of_an_earlier_one(idata, monkeypatch):
    advance = BuilderChain.advance
    monkeypatch.setattr(BuilderChain, "advance", lambda self, unit, out, *_: advance(self, unit, out, 0, 0))
    model = models.tvp_var(DATA, 1, form="factor", factors=2, errors=models.HeavyTails(5.0))
    started = get_group(fit(model, start=idata, draws=1), "posterior")
    for name in ("loading", "factor_log_variance", "factor_volatility_scale"):
        np.testing.assert_allclose(started[name][:, 0], get_group(idata, "posterior")[name][:, -1])


def test_the_plot_of_the_volatilities_shows_the_whole_errors(idata):
    line = models.plots.volatilities(idata, variables=["c"]).axes[0].lines[0].get_ydata()
    covariance = models.reduced_form(idata, time=get_group(idata, "posterior").indexes["time"])["covariance"]
    np.testing.assert_allclose(
        line, np.sqrt(covariance.sel(variable="c", variable_2="c")).median(["chain", "draw"])
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "factor", "factors": 4}, "more variables than factors, got 4 and 4"),
        ({"form": "factor", "factors": 0}, "factors must be"),
        (
            {"form": "factor", "volatility": models.RandomWalkVolatility()},
            "cannot go with RandomWalkVolatility",
        ),
        ({"factors": 2}, "factors has no effect without form='factor'"),
        ({"form": "factor", "covariance_prior": models.Lasso()}, "no covariance terms"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        models.var(DATA, 1, **options)


def test_what_needs_a_constant_covariance_is_refused_by_name():
    idata = fit(models.var(DATA, 1, form="factor", volatility=models.ConstantVariance()))
    with pytest.raises(ValueError, match="not available for form='factor'"):
        sparsify.graphical_lasso(idata)
    with pytest.raises(ValueError, match="not available for form='factor'"):
        sparsify.savs(idata, redraw_variance=True)


@short_runs
def test_a_users_own_factors_beside_another_form_are_left_alone():
    with models.var(DATA, 1) as model:
        model.add_coord("factor", ["level", "slope"])
        pm.Deterministic("loading", model["beta0"][:2], dims="factor")
    idata = sparsify.savs(fit(model, check_convergence=True))
    assert list(idata["posterior"]["loading"]["factor"]) == ["level", "slope"]
    assert np.isfinite(models.forecast(idata, 1)["y"]).all()
