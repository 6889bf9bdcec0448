"""All that follows a fit, where the increments have scales."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, make_result
from shrinkzoo.models.graphs import Function
from shrinkzoo.models.leave_one_out.coupled import one_draw
from shrinkzoo.models.leave_one_out.problem import in_chunks, problem_of
from shrinkzoo.models.results.fit import Fit
from shrinkzoo.models.sampling.builder_chain import BuilderChain, last_draws
from support.ancestral import trace_of
from support.fits import fit, may_explode, pointwise, short_runs, small_data
from support.own_models import T, X, paths, small_model

pytestmark = [short_runs, may_explode, pytest.mark.filterwarnings("ignore:.*huge future breaks")]
LAW = models.DynamicTripleGamma(0.7, 1.5)
LAWS = [LAW, models.DynamicTripleGamma(persistence=0), models.DynamicTripleGamma(c=2, persistence=0.6)]
STEADY = {"volatility": models.ConstantVariance(), "initial_variance": 0.5, "drift_prior": models.Ridge(0.1)}
DATA = small_data(24)


def walks(log_psi, initial_variance):
    """The covariance (K, T, T) of each."""
    elapsed, dates = initial_variance + np.exp(log_psi).cumsum(axis=0).T, np.arange(len(log_psi))
    return elapsed[:, np.minimum.outer(dates, dates)]


def left_out(covariance, values):
    precision = np.linalg.inv(covariance)
    return precision @ values / precision.diagonal(), 1 / precision.diagonal()


def deleted_densities(x, y, log_prior_variance, drift, log_psi, noise):
    covariance = np.einsum("sk,tk,kst->st", x * drift, x * drift, walks(log_psi, 0.5)) + noise * np.eye(
        len(y)
    )
    error, variance = left_out(covariance + x * np.exp(log_prior_variance) @ x.T, y)
    return stats.norm.logpdf(error, scale=np.sqrt(variance))


def test_the_terms_of_independent_equations_match_dense_algebra():
    idata = fit(models.tvp_var(DATA, 1, increments=LAW, **STEADY))
    design, draw = Fit(idata).design, get_group(idata, "posterior").isel(chain=1, draw=5)
    for i, size in enumerate(design.equation_sizes):
        own, scale = draw.isel(coefficient=design.equation_index == i, series=i), design.y_scale[i]
        parts = (
            own[name].to_numpy() for name in ("beta0_log_prior_variance", "sqrt_theta", "increments_log_psi")
        )
        noise = np.exp(own["log_variance"].to_numpy()) / scale**2
        expected = deleted_densities(design.X_std[:, :size], design.y_std[:, i], *parts, noise)
        found = get_group(idata, "log_likelihood")["y"][1, 5, :, i]
        np.testing.assert_allclose(found, expected - np.log(scale), atol=1e-7)


def test_coupled_equations_take_each_date_given_its_neighbours():
    idata = fit(models.tvp_var(DATA, 1, form="reduced", increments=LAW, **STEADY))
    problem = problem_of(idata)
    _, _, (draws,) = next(in_chunks(problem, "", get_group(idata, "posterior")))
    residuals, _, _, loadings, _, _ = one_draw(problem, draws, 3)
    moves, drift = (
        problem.design.to_standard_units(draws["beta"][3]) - draws["beta0"][3],
        draws["sqrt_theta"][3],
    )
    covariances = drift[:, None, None] ** 2 * walks(draws["increments_log_psi"][3], 0.5)
    error, variance = np.transpose(
        [left_out(*pair) for pair in zip(covariances, moves.T, strict=True)], (1, 2, 0)
    )
    x = problem.design.X_std[:, :4]
    np.testing.assert_allclose(residuals.spread[:, 0], np.sum(variance[:, :4] * x**2, axis=1), rtol=1e-6)
    np.testing.assert_allclose((loadings.current - loadings.mean)[:, -1], error[:, -1], atol=1e-8)
    np.testing.assert_allclose(loadings.sd[:, -1] ** 2, variance[:, -1], rtol=1e-6)


@pytest.mark.parametrize("form", ["structural", "reduced"])
def test_paths_that_were_cut_into_steps_are_not_scored(form):
    idata = sparsify.project(fit(models.tvp_var(DATA, 1, form=form, increments=LAW, **STEADY), draws=15))
    with pytest.raises(ValueError, match=r"increments=.*too good.*backtest"):
        models.loo(idata, group="posterior_sparse")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(conditions|draws are effective|Metropolis)")
@pytest.mark.parametrize(
    ("form", "law"), list(zip(["structural", "correlation", "factor"], LAWS, strict=True))
)
def test_everything_works_from_a_file_and_without_paths(form, law, tmp_path):
    model = models.tvp_var(
        DATA, 1, form=form, increments=law, zeros="a ~ b (drift)", own_lag_mean=0.5, **STEADY
    )
    idata = sparsify.project(fit(model, draws=20), step_cost=0.5)
    models.save(idata, tmp_path / "fit.nc")
    loaded, last = models.load(tmp_path / "fit.nc"), fit(model, draws=20, keep_paths=False)
    xr.testing.assert_equal(models.break_probabilities(loaded), chance := models.break_probabilities(idata))
    assert chance.any() and not chance.sel(coefficient="a ~ b.L1").any()
    for other, group in [(loaded, "posterior_sparse"), (last, "posterior")]:
        forecasts = (models.forecast(one, 3, group=group, random_seed=1) for one in (idata, other))
        xr.testing.assert_allclose(*forecasts)
        scores = pointwise(models.loo(idata, refit=False))
        assert np.isfinite(scores).all()
        np.testing.assert_allclose(pointwise(models.loo(other, refit=False)), scores)
    assert models.loo_pit(idata).notnull().all().all()
    conditions = pd.DataFrame({"a": [5.0, 5.5]})
    met = models.forecast(idata, 2, conditions=conditions, sweeps=16, progressbar=False, random_seed=1)
    np.testing.assert_allclose(met["y"].sel(variable="a") - [5.0, 5.5], 0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_the_graph_and_the_result_give_each_other_back(law):
    model = models.tvp_var(DATA, 1, increments=law, **STEADY)
    draw = get_group(fit(model), "posterior").isel(chain=1, draw=4)
    np.testing.assert_allclose(Function(model, [model["beta"]])(draw)[0], draw["beta"], rtol=1e-7, atol=1e-8)
    trace = trace_of(model)
    converted = get_group(models.as_result(make_result(trace), model), "posterior")
    for name in ["beta", *(name for name in trace["posterior"] if name.startswith("increments"))]:
        np.testing.assert_allclose(converted[name], trace["posterior"][name], rtol=1e-7, atol=1e-8)
    with pytest.raises(ValueError, match="priors differ"):
        models.as_result(make_result(trace), models.tvp_var(DATA, 1, **STEADY))


def test_steps_that_are_lost_in_rounding_stay_standard_normal():
    model = models.tvp_regression(DATA["a"], increments=models.DynamicTripleGamma(0.1, persistence=0))
    step, point, squares = models.Gibbs(model=model, thin=3, rng=0), model.initial_point(0), []
    for _ in range(300):
        point = step.step(point)[0]
        squares += list(point["innovations"][point["increments_log_psi"] < -70] ** 2)
    assert squares and max(squares) < 25


def test_a_fit_starts_from_the_scales_of_its_dates_and_refits_need_the_same_law():
    earlier, model = (
        fit(models.tvp_var(DATA[:-2], 1, increments=LAW)),
        models.tvp_var(DATA[3:], 1, increments=LAW),
    )
    chain = BuilderChain(model._shrinkzoo, np.random.SeedSequence(0))
    chain.restart(draw := last_draws(earlier, chain.recipe).isel(chain=0))
    np.testing.assert_allclose(chain.dump()["increments_log_psi"][:-2], draw["increments_log_psi"][3:])
    with pytest.raises(ValueError, match="it has no 'increments_log_psi'"):
        fit(model, start=fit(models.tvp_var(DATA, 1)))
    for other in (None, LAWS[2]):
        with pytest.raises(ValueError, match="not of this model"):
            models.loo(earlier, model=models.tvp_var(DATA[:-2], 1, increments=other))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["structural", "correlation"])
def test_refits_agree_with_importance_sampling(form, monkeypatch):
    model = models.tvp_var(DATA.iloc[:12, :2], 1, form=form, increments=LAW, **STEADY)
    idata = fit(model, draws=400, tune=200)
    plain = models.loo(idata, refit=False)
    k = plain.pareto_k.to_numpy()
    # Down to the hardest date at which importance sampling is reliable, however many lie above it.
    monkeypatch.setattr(models.evaluate.loo, "good_k", lambda _: np.sort(k[k < 0.7])[-2])
    refitted = models.loo(idata, model=model, random_seed=1, progressbar=False)
    chosen = (refitted.refitted > 0).to_numpy() & (k < 0.7)
    assert chosen.any()
    np.testing.assert_allclose(pointwise(refitted)[chosen], pointwise(plain)[chosen], atol=0.3)


@pytest.mark.slow
def test_a_backtest_scores_dense_and_sparse_draws():
    result = models.backtest(
        DATA,
        {"breaks": partial(models.tvp_var, lags=1, increments=LAW)},
        first_origin=DATA.index[-4],
        horizons=[1, 2],
        postprocess={"steps": sparsify.project},
        sample_kwargs={"chains": 1, "draws": 30, "tune": 30, "thin": 1, "keep_paths": True},
        warm_start=True,
        workers=1,
        random_seed=0,
        progressbar=False,
    )
    assert result["joint_log_score"].notnull().sum() == 2 * 5 and not result["failure"].astype(bool).any()


@pytest.fixture(scope="module")
def own():
    """Its dates' labels are not in order, and neither are its observations."""
    date, y = np.array([7, 2, 2, 9, 3, 7, 10, 5, 0, 4, 9]), np.random.default_rng(1).normal(size=T)
    with small_model(date=list("kbjcidhegfa")) as model:
        path = paths(increments=LAW, initial_variance=0.5)
        pm.Normal("y", (X * path[date]).sum(axis=1), 0.3, observed=y)
    return model, fit(model), date, y


@pytest.mark.slow
def test_the_terms_of_your_own_model_match_dense_algebra(own):
    _, idata, date, y = own
    draw = get_group(idata, "posterior").isel(chain=1, draw=5)
    x, covariance = (
        X * draw["path_sqrt_theta"].to_numpy(),
        walks(draw["path_increments_log_psi"].to_numpy(), 0.5),
    )
    covariance = np.einsum("sk,tk,kst->st", x, x, covariance[:, date][:, :, date]) + 0.09 * np.eye(T)
    error, variance = left_out(covariance, y - X @ draw["path_beta0"].to_numpy())
    expected = stats.norm.logpdf(error, scale=np.sqrt(variance))
    np.testing.assert_allclose(get_group(idata, "log_likelihood")["y"][1, 5], expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("rule", [sparsify.project, sparsify.savs])
def test_your_own_graph_gives_the_sparse_paths_and_their_continuation(own, rule, tmp_path):
    model, idata, *_ = own
    models.save(rule(idata, step_cost=1.0), tmp_path / "fit.nc")
    idata = models.load(tmp_path / "fit.nc")
    sparse, path = get_group(idata, "posterior_sparse"), Function(model, [model["path"]])
    moved = (sparse["path"].diff("date") != 0).mean(["chain", "draw"])
    assert moved.any()
    chance = models.break_probabilities(idata)
    assert list(chance["time"]) == list("kbjcidhegfa")
    np.testing.assert_allclose(chance[1:], moved)
    future = models.forecast(idata, T, group="posterior_sparse", random_seed=1)
    for draws in (sparse, future):
        for draw in (draws.isel(chain=1, draw=k) for k in range(12)):
            np.testing.assert_allclose(path(draw)[0], draw["path"], atol=1e-9)
    first = future["path"].isel(date=0, drop=True) - sparse["path"].isel(date=-1, drop=True)
    sd = abs(sparse["path_sqrt_theta"]) * np.exp(
        future["path_increments_log_psi"].isel(date=0, drop=True) / 2
    )
    assert (abs(first) <= 5 * sd + 1e-12).all() and "path_breaks" not in future


@pytest.mark.slow
def test_a_backtest_marks_means_that_future_breaks_decide():
    def build(train):
        idata = fit(models.tvp_var(train, 1, increments=LAW, **STEADY), draws=200, keep_paths=False)
        if len(train) == 23:
            get_group(idata, "posterior")["sqrt_theta"].loc[0, 0, "c ~ a.L0"] = 1e9
        return idata

    with pytest.warns(UserWarning, match="decide the mean of forecasts by 'breaks' at 1 of 2 origins"):
        result = models.backtest(
            DATA, {"breaks": build}, first_origin=DATA.index[-3], workers=1, random_seed=0, progressbar=False
        )
    assert result["explosive_effect"].to_numpy().ravel().tolist() == [0, 0, 0, 0, 0, 1]
