"""Errors with heavy tails: the graph, and all that reads a result."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, stats
from scipy.special import logsumexp

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.components.errors.law import FactorMixture
from shrinkzoo.models.graphs import Function
from shrinkzoo.models.leave_one_out.coupled import coupled_terms, one_draw
from shrinkzoo.models.leave_one_out.equations import DeletedErrors
from shrinkzoo.models.leave_one_out.neighbours import LogVariances
from shrinkzoo.models.leave_one_out.problem import in_chunks, problem_of
from support.fits import fit, pointwise, short_runs, small_data
from support.levels import MEANS, repeated, simulate_structural, walks
from support.zoo import ERROR_MODELS

pytestmark = short_runs
each_model = pytest.mark.parametrize("name", ERROR_MODELS)
PARAMETERS = {"HeavyTails": ("error_nu", 4.0), "Outliers": ("outlier_rate", 0.1)}
DATA = small_data(60)
DATA.iloc[40, 1] += 90


def law(name, parameter, count=400):
    """Factors on the variance and their probabilities, written out."""
    if name == "Outliers":
        return np.arange(1, 21) ** 2.0, np.r_[1 - parameter, np.full(19, parameter / 19)]
    factors = np.exp(np.linspace(-5, 14, count))
    weights = stats.invgamma.pdf(factors, parameter / 2, scale=parameter / 2) * factors
    return factors, weights / weights.sum()


@pytest.mark.slow
@each_model
@pytest.mark.parametrize("form", ["structural", "correlation"])
def test_the_likelihood_is_the_mixture_and_the_graph_draws_from_it(name, form):
    model = models.var(DATA, 1, form=form, errors=ERROR_MODELS[name]())
    draw, design = get_group(fit(model), "posterior").isel(chain=1, draw=2), model._shrinkzoo.design
    point = {variable.name: draw[variable.name].to_numpy() for variable in model.free_RVs}
    (found,) = Function(model, [pm.logp(model["y"], design.y).sum()])(point)
    fits = [
        design.X[:, :size] @ draw["beta"][design.equation_index == i].to_numpy()
        for i, size in enumerate(design.equation_sizes)
    ]
    sd, parameter = np.exp(draw["log_variance"].to_numpy() / 2), draw[PARAMETERS[name][0]].to_numpy()
    shocks = (design.y - np.transpose(fits)) / sd
    blocks = (
        [(shocks, draw["correlation"], parameter)]
        if form == "correlation"
        else zip(shocks.T, [1.0] * 3, parameter, strict=True)
    )
    expected = -np.log(sd).sum()
    for values, matrix, own in blocks:
        factors, weights = law(name, float(own))
        each = [
            stats.multivariate_normal.logpdf(values, cov=factor * np.asarray(matrix)) for factor in factors
        ]
        expected += np.log(weights @ np.exp(each)).sum()
    assert found == pytest.approx(expected)

    variable, value = PARAMETERS[name]
    point[variable] = np.full_like(parameter, value)
    simulate = Function(model, [model["y"]], drawn=[model["y"]])
    new = np.array([(simulate(point)[0] - np.transpose(fits)) / sd for _ in range(40)])[..., -1].ravel()
    factors, weights = law(name, value)
    assert stats.kstest(new, lambda x: stats.norm.cdf(x[:, None] / factors**0.5) @ weights).pvalue > 1e-3
    assert np.mean(abs(new) > 3.5) > 0.01


@each_model
@pytest.mark.parametrize(("error", "sd"), [(0.2, 0.3), (4.0, 0.0), (7.0, 0.9), (150.0, 0.2)])
def test_a_term_has_the_scale_and_the_log_variance_integrated_out(name, error, sd):
    kind, parameter = ERROR_MODELS[name], PARAMETERS[name][1]
    volatility = LogVariances(np.full((1, 1), -0.3), *np.reshape([0.0, -0.3, sd], (3, 1, 1, 1)))
    errors = DeletedErrors(np.full((1, 1), error), np.full((1, 1), 0.4), np.full(1, 0.05))
    out = errors.log_densities(volatility, FactorMixture(*kind._mixture(np.array([parameter]))))
    (factors, weights), z = law(name, parameter), np.linspace(-8, 14, 1500)[:, None]
    density = stats.norm.pdf(error, scale=np.sqrt(0.4 + factors * (0.05 + np.exp(sd * z - 0.3)))) @ weights
    assert out[0, 0] == pytest.approx(
        np.log(integrate.trapezoid(density * stats.norm.pdf(z[:, 0]), z[:, 0])), abs=2e-3
    )


@each_model
@pytest.mark.parametrize("form", ["reduced", "correlation"])
def test_the_terms_of_coupled_equations_sum_over_the_scales(name, form):
    options = {"volatility": models.ConstantVariance(), "drift_prior": models.Ridge(0.05)}
    options |= {"zeros": "*.L0 (drift)"} if form == "reduced" else {}
    idata = fit(
        models.tvp_var(DATA[["a", "b"]], 1, form=form, errors=ERROR_MODELS[name](), **options), draws=2
    )
    problem = problem_of(idata)
    *_, (draws,) = next(in_chunks(problem, "", get_group(idata, "posterior")))
    residuals, volatility, _, loadings, correlation, _ = one_draw(problem, draws, 1)
    laws = [law(name, own, 60) for own in np.broadcast_to(draws[PARAMETERS[name][0]][1], 2)]
    factors, weights = np.c_[laws[0][0], laws[0][0]], laws[0][1]
    mixing = np.eye(2)
    if form == "reduced":
        factors = np.stack(np.meshgrid(laws[0][0], laws[1][0], indexing="ij"), axis=-1).reshape(-1, 2)
        weights, mixing[1, 0] = np.outer(laws[0][1], laws[1][1]).ravel(), -loadings.mean[0, 0]
    sds, found = (
        np.sqrt(factors * np.exp(volatility.paths[:, 0])),
        coupled_terms(problem, draws, problem.coupled_dates, 0, 0).log_density[1].sum(axis=1),
    )
    for t in (0, 17, 39, 40, 58):
        covariance = correlation * sds[:, None] * sds[:, :, None] + mixing * residuals.spread[t] @ mixing.T
        shock = mixing @ residuals.value[t]
        logs = -0.5 * (
            np.linalg.inv(covariance) @ shock @ shock + np.log(np.linalg.det(2 * np.pi * covariance))
        )
        assert found[t] == pytest.approx(logsumexp(logs, b=weights), abs=0.03 if form == "reduced" else 2e-3)


@pytest.mark.slow
@each_model
def test_loo_and_its_refits_match_weighted_draws_from_the_prior(name):
    rng, count = np.random.default_rng(0), 40_000
    x = rng.standard_normal(14)
    y = 0.5 * x + rng.standard_normal(14) + 9 * (np.arange(14) == 5)
    options = {
        "prior": models.Ridge(0.5),
        "volatility": models.ConstantVariance(3.0, 2.0),
        "intercept": False,
    }
    errors = models.HeavyTails(4.0) if name == "HeavyTails" else models.Outliers(rate_prior=(1e5, 9e5))
    model = models.regression(y, x, standardize=False, errors=errors, **options)
    z = (y - 0.5 * rng.standard_normal((count, 1)) * x) / (sd := np.sqrt(2 / rng.gamma(3.0, size=(count, 1))))
    logs = np.log(
        sum(
            w * np.exp(-(z**2) / (2 * f)) / (sd * np.sqrt(2 * np.pi * f))
            for f, w in zip(*law(name, PARAMETERS[name][1], 50), strict=True)
        )
    )
    expected = logsumexp(logs.sum(axis=1)) - logsumexp(logs.sum(axis=1)[:, None] - logs, axis=0)
    idata = fit(model, draws=1500)
    np.testing.assert_allclose(pointwise(models.loo(idata, refit=False)), expected, atol=0.05)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("shrinkzoo.models.evaluate.loo.good_k", lambda draws: -9.0)
        refitted = models.loo(idata, model=model, random_seed=0, progressbar=False)
    assert refitted.refitted.all()
    np.testing.assert_allclose(pointwise(refitted), expected, atol=0.15)


@pytest.mark.slow
@each_model
@pytest.mark.parametrize("form", ["structural", "reduced", "correlation"])
def test_an_outlier_is_found_and_the_result_serves_every_function(name, form, tmp_path):
    model = models.tvp_var(
        DATA, 1, form=form, errors=ERROR_MODELS[name](), volatility=models.ConstantVariance()
    )
    models.save(fit(model, draws=50, tune=200), tmp_path / "fit.nc")
    idata = sparsify.project(models.load(tmp_path / "fit.nc"))
    shares = models.outlier_probabilities(idata)
    assert shares.loc["2000-01-01", "b"] > 0.95 and shares.median(axis=None) < 0.1
    assert (
        abs(
            pointwise(models.loo(idata, group="posterior_sparse")) - pointwise(models.loo(idata, refit=False))
        ).mean()
        < 0.5
    )
    assert 0.2 < models.loo_pit(idata, random_seed=0).std() < 0.33
    replicated = models.posterior_predictive(idata, group="posterior_sparse", random_seed=0)[
        "posterior_predictive"
    ]
    assert (
        stats.kurtosis((replicated["y"] - replicated["y"].median(["chain", "draw"]))[..., 1], axis=None) > 0.5
    )
    figure = models.plots.volatilities(idata, variables="b")
    np.testing.assert_allclose(
        [top for _, (_, top) in figure.axes[-1].collections[0].get_segments()], shares["b"]
    )
    plt.close(figure)


@each_model
def test_the_sparsifiers_weigh_each_date_by_its_scale(name):
    model = models.regression(DATA["b"], DATA[["a", "c"]], errors=ERROR_MODELS[name]())
    idata, X = fit(model), model._shrinkzoo.design.X_std
    dense = get_group(idata, "posterior").isel(chain=1, draw=3)
    weight = (
        model._shrinkzoo.design.y_scale**2 / (np.exp(dense["log_variance"]) * dense["error_scale"] ** 2)
    ).to_numpy()
    np.testing.assert_allclose(dense["beta0_norm"] ** 2, weight @ X**2)
    sparse = sparsify.project(idata, cost=300)["posterior_sparse"]["beta0"][1, 3].to_numpy()
    root, kept = np.sqrt(weight)[:, None] * X, sparse != 0
    assert not kept.all()
    np.testing.assert_allclose(
        sparse[kept], np.linalg.lstsq(root[:, kept], root @ dense["beta0"].to_numpy())[0]
    )


@pytest.mark.slow
@each_model
def test_forecasts_simulate_new_scales_and_densities_sum_over_them(name):
    data, (variable, value), rng = walks(), PARAMETERS[name], np.random.default_rng(1)
    model = models.tvp_var(
        data, 1, own_lag_mean=MEANS, errors=ERROR_MODELS[name](), volatility=models.ConstantVariance()
    )
    idata, (factors, weights) = (
        repeated(fit(model), 4000, sqrt_theta=0.0, **{variable: value}),
        law(name, value, 60),
    )
    start = model._shrinkzoo.design.to_standard_units(idata["posterior"]["beta"][0, 0, -1].to_numpy())
    plain = simulate_structural(
        idata, data, start, 2, lambda n: rng.choice(factors, n, p=weights) ** 0.5, rng, 40_000
    )
    ours = models.forecast(idata, 2, random_seed=2)["y"].to_numpy()[0]
    for step, i in np.ndindex(2, 3):
        assert stats.ks_2samp(ours[:, step, i], plain[:, step, i]).pvalue > 1e-4
    # Three outliers at once, which one simulated scale a draw would all but miss.
    root = np.linalg.cholesky(models.reduced_form(idata)["covariance"][0, 0].to_numpy())
    mean, shocks = (
        simulate_structural(idata, data, start, 1, lambda n: 0.0, rng, 1)[0],
        np.array([12.0, -15.0, 9.0]),
    )
    expected = np.log(stats.norm.pdf(shocks[:, None], scale=factors**0.5) @ weights / root.diagonal()).sum()
    found = models.log_predictive_density(idata, mean + root @ shocks, random_seed=3)["joint"].item()
    assert found == pytest.approx(expected, abs=0.3)


def test_the_prior_of_outliers_follows_the_frequency():
    for freq, expected in {"M": 117.5, "Q": 37.5, "Y": 7.5}.items():
        time = pd.period_range("1950", periods=30, freq=freq).to_timestamp()
        assert models.Outliers()._prior(time) == (2.5, expected)
    assert models.Outliers()._prior(pd.RangeIndex(30)) == (2.5, 37.5)


@each_model
def test_the_draws_are_fixed_by_the_seed_with_or_without_paths(name):
    model = models.var(DATA, 1, errors=ERROR_MODELS[name](), volatility=models.ConstantVariance())
    whole, last = fit(model, cores=2), fit(model, keep_paths=False)
    xr.testing.assert_equal(whole["posterior"]["error_scale"][:, :, -1:], last["posterior"]["error_scale"])
    xr.testing.assert_equal(whole["log_likelihood"]["y"], last["log_likelihood"]["y"])
    xr.testing.assert_equal(*(sparsify.savs(idata)["posterior_sparse"]["beta"] for idata in (whole, last)))
    for call in (models.outlier_probabilities, sparsify.project):
        with pytest.raises(ValueError, match="keep_paths=True"):
            call(last)
    with pytest.raises(ValueError, match="not available with errors="):
        sparsify.savs(whole, redraw_variance=True)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="nu, for the errors to have a variance"):
        models.HeavyTails(2)
    with pytest.raises(TypeError, match="rate_prior must be a pair"):
        models.Outliers(rate_prior=0.1)
    with pytest.raises(ValueError, match="errors are normal"):
        models.outlier_probabilities(fit(models.var(DATA, 1)))
