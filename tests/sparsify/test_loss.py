import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.notices import AccuracyWarning
from support.conjugate_cases import exact, var_data
from support.fits import fit
from support.sparse_cases import FORMS, build, changed, own_result, sparse_group, whatever_the_loss

quiet_unless_expected = pytest.mark.filterwarnings("error:.* gave up much of the fit")


def losses(idata, method="savs"):
    attrs = sparse_group(idata).attrs
    values = pd.Series(json.loads(attrs[f"{method}_loss_by_equation"]))
    np.testing.assert_equal(attrs[f"{method}_loss"], values.max())
    return values


def log_levels():
    data = models.datasets.us_macro(transform=False)
    return (100 * np.log(data[["realgdp", "cpi"]])).assign(rate=data["tbilrate"])


def fitted_values(design, beta, t):
    """One draw's mean of each variable at one date, given the lags and lag-0 terms, in the data's units."""
    means, residuals = [], []
    for i in range(len(design.variables)):
        own, common = beta[design.equation_index == i], design.n_common
        from_lags = own[:common] @ design.X[t, :common]
        current = residuals if design.form == "reduced" else design.y[t]
        means.append(from_lags + sum(b * value for b, value in zip(own[common:], current, strict=False)))
        residuals.append(design.y[t, i] - from_lags)
    return means


def expected_losses(idata, design, dates, median=False):
    posterior, divergences = get_group(idata, "posterior"), []
    for t in dates:
        at = {"time": t - len(design.time)}
        dense, sparse = (
            np.array([fitted_values(design, beta, t) for beta in np.concatenate(draws.to_numpy())])
            for draws in (g["beta"].isel(at, missing_dims="ignore") for g in (posterior, sparse_group(idata)))
        )
        if design.form == "conjugate":
            noise = np.diag(np.linalg.inv(posterior["precision"]).mean(axis=(0, 1)))
        else:
            noise = np.exp(posterior["log_variance"].isel(at).to_numpy()).mean(axis=(0, 1))
        sd = np.sqrt(noise + idata["constant_data"]["rounding_variance"].to_numpy()[t] + dense.var(axis=0))
        centre = dense.mean(axis=0, keepdims=True) if median else dense
        # Between normals of one variance, the divergence is the log density lost at the first one's mean.
        lost = stats.norm.logpdf(centre, centre, sd) - stats.norm.logpdf(centre, sparse, sd)
        divergences.append(lost.mean(axis=0))
    return pd.Series(np.mean(divergences, axis=0), design.variables)


@pytest.mark.slow
@whatever_the_loss
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("case", "options", "dates"),
    [
        ({}, {}, "all"),
        ({}, {"median": True}, "all"),
        ({"standardize": False}, {"converge": True, "weighted": False}, "all"),
        ({"tvp": False}, {}, "all"),
        ({"keep_paths": False}, {}, "last"),
        ({"keep_paths": False, "volatility": "constant"}, {}, "last"),
        ({"keep_paths": False, "tvp": False}, {}, "last"),
        ({"keep_paths": False, "tvp": False, "volatility": "constant"}, {}, "all"),
    ],
)
def test_the_loss_matches_a_computation_date_by_date(form, case, options, dates):
    built = build(form, **case)
    idata, count = sparsify.savs(built.idata, penalty=3, **options), len(built.design.time)
    assert sparse_group(idata).attrs["savs_loss_dates"] == dates
    if dates == "all":
        idata = changed(idata, lambda g: g.reindex(time=built.design.time, method="bfill"), "posterior")
    chosen = range(count) if dates == "all" else [count - 1]
    expected = expected_losses(idata, built.design, chosen, "median" in options)
    pd.testing.assert_series_equal(losses(idata), expected, rtol=1e-8)
    assert (expected > 1e-6).all()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"median": True}, {"redraw_variance": True}])
def test_the_conjugate_loss_matches_a_computation_date_by_date(options):
    model = models.conjugate_var(var_data(), 2)
    idata, design = sparsify.savs(exact(model), **options), model._shrinkzoo.design
    expected = expected_losses(idata, design, range(38), "median" in options)
    pd.testing.assert_series_equal(losses(idata), expected, rtol=1e-8)


def test_a_long_run_is_measured_on_evenly_spaced_draws():
    idata = exact(models.conjugate_var(var_data(), 2), draws=250)
    thinned = changed(idata, lambda g: g.isel(draw=slice(None, None, 3)), "posterior")
    for method in (sparsify.savs, sparsify.graphical_lasso):
        pd.testing.assert_series_equal(*(losses(method(one), method.__name__) for one in (idata, thinned)))


def test_the_loss_is_free_of_units_and_origin_and_zero_without_a_penalty():
    data = var_data()
    results = [exact(models.conjugate_var(d, 2)) for d in (data, data * [1e4, 1, 1e-3] + [0, 500, -3])]
    for method in (sparsify.savs, sparsify.graphical_lasso):
        pd.testing.assert_series_equal(*(losses(method(one), method.__name__) for one in results))
        np.testing.assert_allclose(losses(method(results[0], penalty=0), method.__name__), 0, atol=1e-12)


@pytest.mark.slow
def test_both_losses_survive_a_file_and_either_order(tmp_path):
    model = models.conjugate_var(var_data(), 2)
    idata = sparsify.graphical_lasso(sparsify.savs(exact(model)))
    models.save(sparsify.savs(sparsify.graphical_lasso(exact(model))), tmp_path / "fit.nc")
    assert sparse_group(models.load(tmp_path / "fit.nc")).attrs == sparse_group(idata).attrs
    redrawn = sparse_group(sparsify.savs(idata, redraw_variance=True))
    assert "graphical_lasso_loss" not in redrawn.attrs


@quiet_unless_expected
def test_a_minnesota_var_in_levels_warns_and_the_remedy_mends_its_forecasts():
    model = models.conjugate_var(log_levels(), 4, prior=models.Minnesota(own_lag_mean=1))
    idata = exact(model, draws=100)

    def error():
        dense, sparse = (
            models.forecast(idata, 1, group=group, random_seed=1)["y"]
            for group in ("posterior", "posterior_sparse")
        )
        return float(abs((sparse - dense).mean(["chain", "draw"]) / dense.std(["chain", "draw"])).max())

    with pytest.warns(UserWarning, match="ones, pass weighted=True, converge=True and a tenth") as caught:
        sparsify.savs(idata)
    worst = losses(idata)
    expected = f"average date is {worst.max():.3g} in the equation of {worst.idxmax()!r}"
    assert f"{expected}, and over 0.5 in 2 more of 3" in str(caught[0].message)
    assert caught[0].category is models.AccuracyWarning and caught[0].filename == __file__
    with warnings.catch_warnings(action="ignore"):
        assert error() > 3
        sparsify.savs(idata, weighted=True, converge=True, penalty=0.1)
        assert error() < 0.5
    assert losses(idata).max() < 0.5
    with pytest.warns(UserWarning, match=r"deviation\. Divide penalty by 10\.$"):
        sparsify.savs(idata, weighted=True, converge=True, lagwise=False, penalty=1e9)
    with pytest.warns(UserWarning, match="Leave median=True out"):
        sparsify.savs(idata, median=True)


@pytest.mark.slow
@quiet_unless_expected
def test_a_tvp_var_warns_in_levels_and_not_in_differences():
    for data, warns in ((models.datasets.us_macro(), False), (log_levels(), True)):
        idata = fit(models.tvp_var(data, 2), chains=1, draws=100, tune=400, log_likelihood=False)
        last = changed(idata, lambda g: g.isel(time=[-1]), "posterior")
        if warns:
            with pytest.warns(UserWarning, match="average date is .* ones, pass converge=True and a tenth"):
                sparsify.savs(idata)
            with pytest.warns(UserWarning, match="last date is .* keep_paths=True and pass converge=True"):
                sparsify.savs(last)
            sparsify.savs(idata, converge=True, penalty=0.1)
        else:
            assert losses(sparsify.savs(idata)).max() < 0.25
            sparsify.savs(last)


@pytest.mark.parametrize(("size", "warns"), [(0.99, False), (1.01, True)])
def test_the_warning_comes_when_the_fit_moves_by_one_standard_deviation(size, warns):
    idata = own_result(beta=(["feature"], np.full((1, 2, 1), 3 * size)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        sparsify.savs(idata, var_name="beta", X=[1.0, -1.0, 1.0, -1.0], sigma=3, penalty=1e6)
    assert losses(idata).to_dict() == pytest.approx({"beta": size**2 / 2})
    assert [w.category for w in caught] == [AccuracyWarning] * warns
    assert not warns or "'beta'; 0.5 is" in str(caught[0].message)


def flat_posterior(X, truth, sigma, draws=100):
    rng = np.random.default_rng(1)
    centred = X - X.mean(axis=0)
    return rng.multivariate_normal(truth, sigma**2 * np.linalg.inv(centred.T @ centred), (2, draws))


@whatever_the_loss
@pytest.mark.parametrize("median", [False, True])
def test_a_users_regressions_are_measured_one_by_one(median, monkeypatch):
    monkeypatch.setattr("shrinkzoo.sparsify.loss._ROWS", 7)
    rng = np.random.default_rng(0)
    X, beta, sd = (
        rng.normal(2, 1, (30, 4)),
        rng.normal(0, 0.3, (2, 5, 4, 2)),
        rng.gamma(5, 0.2, (2, 5, 30, 2)),
    )
    idata = own_result({"outcome": ["u", "v"]}, beta=(["k", "outcome"], beta), sd=(["row", "outcome"], sd))
    gamma = sparse_group(sparsify.savs(idata, var_name="beta", X=X, sigma="sd", median=median))["beta"]
    for k, name in enumerate("uv"):
        dense, sparse = beta[..., k].reshape(10, 4), gamma.to_numpy()[..., k].reshape(-1, 4)
        shifts, terms = sparse - (dense.mean(axis=0) if median else dense), []
        for x, noise in zip(X, (sd[..., k] ** 2).mean(axis=(0, 1)), strict=True):
            uncertainty = (x - X.mean(axis=0)) @ np.cov(dense.T, ddof=0) @ (x - X.mean(axis=0))
            terms.append(np.mean((shifts @ x) ** 2) / (2 * (noise + uncertainty)))
        assert losses(idata)[name] == pytest.approx(np.mean(terms))


@whatever_the_loss
@pytest.mark.parametrize("sigma", [0.01, 50.0])
def test_without_sigma_the_spread_of_the_draws_gives_the_scale(sigma, monkeypatch):
    monkeypatch.setattr("shrinkzoo.sparsify.loss._ROWS", 70)
    X = np.random.default_rng(0).normal(1, 2, (200, 2))
    beta = flat_posterior(X, [sigma, -sigma / 2], sigma)
    known, implied = (
        losses(sparsify.savs(own_result(b=(["k"], beta)), var_name="b", X=X, sigma=given, penalty=1e30))["b"]
        for given in (sigma, None)
    )
    # A variance from 200 draws has a standard error of 10%.
    assert implied == pytest.approx(known, rel=0.25)


@quiet_unless_expected
def test_a_lone_intercept_has_a_scale_and_a_single_draw_has_none():
    draws = np.array([[0.9, 1.1]])
    with pytest.warns(UserWarning, match="Pass sigma and converge=True, or divide"):
        idata = sparsify.savs(own_result(b=([], draws)), var_name="b", X=np.ones(9), penalty=99)
    assert losses(idata)["b"] == pytest.approx(1.01 / (2 * (9 * 0.01 + 0.01)))
    assert np.isnan(losses(sparsify.savs(own_result(b=([], draws[:, :1])), var_name="b", X=np.ones(9)))["b"])


@quiet_unless_expected
def test_a_users_collinear_regression_warns_and_the_remedy_works():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1)) + 0.02 * rng.normal(size=(200, 4))
    idata = own_result(b=(["k"], flat_posterior(X, [1.0, 0.015, 0.015, 0], 0.01)))
    with pytest.warns(UserWarning, match=r"\. Pass converge=True, or divide penalty by 10"):
        sparsify.savs(idata, var_name="b", X=X, sigma=0.01, penalty=10)
    sparsify.savs(idata, var_name="b", X=X, sigma=0.01, penalty=10, converge=True)
    assert sparsify.inclusion_probabilities(idata)["constant"].mean() < 0.6
    with pytest.warns(UserWarning, match=r"\. Divide penalty by 10"):
        sparsify.savs(idata, var_name="b", X=X, sigma=0.01, penalty=1e9, converge=True)


def conditional_divergence(S, sparse_S, i):
    """Of error i given the others, from the two regressions and by quadrature."""
    rest = np.delete(np.arange(len(S)), i)
    others = np.ix_(rest, rest)
    slopes, sparse_slopes = (np.linalg.solve(V[others], V[rest, i]) for V in (S, sparse_S))
    p = stats.norm(0, np.sqrt(S[i, i] - slopes @ S[rest, i]))
    q = stats.norm(0, np.sqrt(sparse_S[i, i] - sparse_slopes @ sparse_S[rest, i]))
    grid = p.std() * np.linspace(-9, 9, 201)
    spread = integrate.trapezoid(p.pdf(grid) * (p.logpdf(grid) - q.logpdf(grid)), grid)
    return spread + (slopes - sparse_slopes) @ S[others] @ (slopes - sparse_slopes) / (2 * q.var())


@whatever_the_loss
@pytest.mark.parametrize("converge", [True, False])
@pytest.mark.parametrize("name", ["precision", "correlation"])
def test_the_lassos_loss_is_that_of_each_error_given_the_others(name, converge):
    idata = (
        exact(models.conjugate_var(var_data(), 1), 2) if name == "precision" else build(name, draws=2).idata
    )
    sparsify.graphical_lasso(idata, penalty=0.3, converge=converge)
    dense, sparse = (np.concatenate(idata[g][name].to_numpy()) for g in ("posterior", "posterior_sparse"))
    if name == "precision":
        dense, sparse = np.linalg.inv(dense), np.linalg.inv(sparse)
    expected = [
        [conditional_divergence(*pair, i) for i in range(3)] for pair in zip(dense, sparse, strict=True)
    ]
    actual = losses(idata, "graphical_lasso")
    np.testing.assert_allclose(actual, np.mean(expected, axis=0))
    assert list(actual.index) == list(idata["posterior"]["series"])


@quiet_unless_expected
def test_the_lasso_warns_when_it_cuts_a_strong_link_and_the_remedy_works():
    covariance = 1e-4 * np.array([[1, 0.95, 0], [0.95, 1, 0], [0, 0, 1]])
    idata = own_result(tau=(["row", "column"], np.linalg.inv(covariance)[None, None]))
    with pytest.warns(UserWarning, match="graphical_lasso gave up .* exponent=1") as caught:
        sparsify.graphical_lasso(idata, var_name="tau")
    assert caught[0].filename == __file__
    np.testing.assert_allclose(
        losses(idata, "graphical_lasso"), np.log(1 - 0.95**2) / -2 * np.array([1, 1, 0]), atol=1e-9
    )
    assert (
        losses(
            sparsify.graphical_lasso(idata, var_name="tau", exponent=1, penalty=0.01), "graphical_lasso"
        ).max()
        < 0.01
    )
    with pytest.warns(UserWarning, match="Divide penalty by 10"):
        sparsify.graphical_lasso(idata, var_name="tau", exponent=1, penalty=100)
