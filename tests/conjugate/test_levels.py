"""The priors for levels, learned hyperparameters and extreme dates, against the textbook's dense formulas."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp, multigammaln, softmax

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, make_result
from shrinkzoo.models.graphs import Function
from support.conjugate_cases import dense_posterior, dense_prior
from support.fits import fit, pointwise, short_runs
from support.levels import walks

pytestmark = short_runs
DATA = walks(40)[["a", "c"]] - [690, 0]
SHOCKED = DATA + np.outer(np.arange(40) >= 33, [-15, 0]) + np.outer(np.arange(40) == 34, [9, 1])
DATES = ["1988Q2", "1988Q3"]
LEARNED = models.Minnesota(own_lag_mean={"a": 1}, sum_of_coefficients=True, initial_observation=True)


def with_dummies(data, tightness, soc, dio):
    """The prior after the dummy observations of Giannone, Lenza and Primiceri (2015)."""
    prior, start = dense_prior(data, 2, tightness, own=np.array([1.0, 0.0])), data[:2].mean().to_numpy()
    Y = np.vstack([np.diag(start) / soc, start / dio])
    rows = SimpleNamespace(**vars(prior) | {"X": np.c_[[0, 0, 1 / dio], Y, Y], "Y": Y})
    return SimpleNamespace(**vars(dense_posterior(rows)), X=prior.X, Y=prior.Y)


def evidence(prior, scales=1.0):
    scales = (np.ones(len(prior.Y)) * scales)[:, None]
    after = dense_posterior(SimpleNamespace(**vars(prior) | {"X": prior.X / scales, "Y": prior.Y / scales}))

    def height(own):
        logs = [np.linalg.slogdet(matrix)[1] for matrix in (own.V, own.S)]
        return multigammaln(own.degrees / 2, 2) + logs[0] - own.degrees / 2 * logs[1]

    return height(after) - height(prior) - np.log(np.pi * scales**2).sum()


def test_fixed_dummy_priors_keep_the_closed_forms():
    prior = models.Minnesota(
        tightness=0.3, own_lag_mean={"a": 1}, sum_of_coefficients=0.5, initial_observation=2
    )
    dense = with_dummies(DATA, 0.3, 0.5, 2)
    idata = fit(models.conjugate_var(DATA, 2, prior=prior, standardize=False))
    assert models.log_marginal_likelihood(idata) == pytest.approx(evidence(dense))
    x = np.r_[1, DATA.to_numpy()[:-3:-1].ravel()]
    np.testing.assert_allclose(models.one_step_predictive(idata)["mean"], x @ dense_posterior(dense).A)
    fewer = SimpleNamespace(**vars(dense) | {"X": np.delete(dense.X, 7, 0), "Y": np.delete(dense.Y, 7, 0)})
    assert idata["constant_data"]["exact_loo"][7] == pytest.approx(evidence(dense) - evidence(fewer))
    # Centring moves only the intercept's nearly flat prior.
    centred = models.one_step_predictive(models.conjugate_var(DATA, 2, prior=prior))
    xr.testing.assert_allclose(centred, models.one_step_predictive(idata), rtol=1e-3)


def hyperprior(mode, sd):
    scale = (np.sqrt(mode**2 + 4 * sd**2) - mode) / 2
    law = stats.gamma(1 + mode / scale, scale=scale)
    assert law.std() == pytest.approx(sd)
    return law


@pytest.mark.slow
def test_the_hyperparameters_match_a_grid():
    """The sum of coefficients has a second mode here, with a twentieth of the mass."""
    axes = np.linspace(-7, 1, 13), np.linspace(-3, 3, 22), np.linspace(-2, 2.5, 12)
    points = np.exp(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3))
    laws = [hyperprior(*pair) for pair in ((0.2, 0.4), (1, 1), (1, 1))]
    masses = [
        law.logpdf(x) + np.log(x * (axis[1] - axis[0]))
        for law, x, axis in zip(laws, points.T, axes, strict=True)
    ]
    base, start = dense_prior(DATA, 2, 1.0, own=np.array([1.0, 0.0])), DATA[:2].mean().to_numpy()
    logs = []
    for tightness, soc, dio in points:
        Y, V = np.vstack([np.diag(start) / soc, start / dio]), base.V * np.r_[1, [tightness**2] * 4]
        rows = SimpleNamespace(**vars(base) | {"X": np.c_[[0, 0, 1 / dio], Y, Y], "Y": Y, "V": V})
        logs.append(evidence(SimpleNamespace(**vars(dense_posterior(rows)), X=base.X, Y=base.Y)))
    idata = fit(
        models.conjugate_var(DATA, 2, prior=LEARNED, standardize=False),
        draws=1500,
        thin=1,
        log_likelihood=False,
    )
    names, weights = ("tightness", "sum_of_coefficients", "initial_observation"), softmax(logs + sum(masses))
    ours, mean = (
        np.log([idata["posterior"][name].to_numpy().ravel() for name in names]),
        weights @ np.log(points),
    )
    sd = np.sqrt(weights @ (np.log(points) - mean) ** 2)
    assert (abs(ours.mean(axis=1) - mean) < 0.2 * sd).all()
    np.testing.assert_allclose(ours.std(axis=1), sd, rtol=0.15)
    assert models.log_marginal_likelihood(idata) == pytest.approx(logsumexp(logs + sum(masses)), abs=0.1)
    with pytest.raises(ValueError, match="integrated over there is no closed form"):
        models.one_step_predictive(idata)


@pytest.fixture(scope="module")
def model():
    return models.conjugate_var(SHOCKED, 2, prior=LEARNED, extreme_dates=DATES, standardize=False)


@pytest.fixture(scope="module")
def idata(model):
    return fit(model, draws=200, thin=1)


@pytest.mark.slow
def test_the_graph_and_the_closed_form_are_one_model(model, idata):
    """The joint density over the conditional one of the coefficients and covariance is the evidence."""
    hierarchy, gaps = model._shrinkzoo.hierarchy, []
    density = Function(model, [model.logp()], transformed=True)
    for draw in (idata["posterior"].isel(chain=1, draw=k) for k in (0, 70, 150)):
        values = {variable: draw[variable.name].to_numpy() for variable in model.free_RVs}
        free = {
            v: np.log(x - (v.name == "extreme_scale")) if model.rvs_to_transforms[v] else x
            for v, x in values.items()
        }
        free[model["extreme_decay"]] -= np.log1p(-values[model["extreme_decay"]])
        (joint,) = density({model.rvs_to_values[variable].name: x for variable, x in free.items()})
        marginal, given = hierarchy.evaluate(np.hstack([free[variable] for variable in model.free_RVs[:5]]))
        precision, root = draw["precision"].to_numpy(), given.coefficient_root
        covariance, prior_root = np.linalg.inv(precision), given.prior_scale_root
        conditional = stats.matrix_normal.logpdf(
            draw["coefficient_matrix"].T, given.mean, root @ root.T, covariance
        )
        conditional += stats.wishart.logpdf(
            precision, given.degrees, np.linalg.inv(given.scale_root.T @ given.scale_root)
        )
        # From the precision to the graph's variables, by the ratio of their prior densities.
        conditional -= stats.wishart.logpdf(
            precision, given.prior_degrees, np.linalg.inv(prior_root.T @ prior_root)
        )
        squares = draw["bartlett_diagonal"].to_numpy()
        conditional += np.sum(
            stats.chi2.logpdf(squares, given.prior_degrees - np.array([1, 0])) + np.log(squares)
        )
        gaps.append(joint - conditional - stats.norm.logpdf(draw["bartlett_lower"]).sum() - marginal)
    np.testing.assert_allclose(gaps, 0, atol=1e-5)


def test_extreme_dates_scale_their_rows_and_then_decay(model, idata):
    draw = get_group(idata, "posterior").isel(chain=0, draw=9)
    (first, second), decay = draw["extreme_scale"].to_numpy(), draw["extreme_decay"].item()
    expected = np.r_[np.ones(31), first, 1 + (second - 1) * decay ** np.arange(6)]
    np.testing.assert_allclose(draw["error_scale"], expected)
    assert idata["posterior"]["extreme_scale"].median() > 5
    given = model._shrinkzoo.hierarchy.given({name: draw[name].to_numpy() for name in draw})
    scales = dict(zip(DATA, given.residual_scale, strict=True))
    assert scales["a"] == pytest.approx(0.6, abs=0.15)
    fixed = models.Minnesota(own_lag_mean={"a": 1}, residual_scales={"a": 0.6, "c": 0.1}, tightness=0.3)
    hierarchy = models.conjugate_var(
        SHOCKED, 2, prior=fixed, extreme_dates=DATES, standardize=False
    )._shrinkzoo.hierarchy
    dense = dense_prior(SHOCKED, 2, 0.3, own=np.array([1.0, 0.0]))
    dense.S, dense.V = np.diag([0.36, 0.01]), np.diag([1e4, *(0.09 / np.array([0.36, 0.01, 1.44, 0.04]))])
    found = hierarchy.given({name: draw[name].to_numpy() for name in draw}).log_marginal_likelihood
    assert found == pytest.approx(evidence(dense, expected))


def test_forecasts_carry_on_the_decay(idata):
    groups = {name: get_group(idata, name) for name in ("model_data", "observed_data")}
    one = get_group(idata, "posterior")[["beta", "precision", "error_scale", "extreme_decay"]].isel(
        chain=[0], draw=[0]
    )
    one = one.assign(
        beta=0 * one["beta"],
        error_scale=0 * one["error_scale"] + 9,
        extreme_decay=0 * one["extreme_decay"] + 0.5,
    )
    found = models.log_predictive_density(make_result(groups | {"posterior": one}), np.ones((3, 2)))["joint"]
    covariance = np.linalg.inv(one["precision"][0, 0])
    expected = [stats.multivariate_normal.logpdf([1, 1], cov=scale**2 * covariance) for scale in (5, 3, 2)]
    np.testing.assert_allclose(found, expected)


def test_an_extreme_dates_own_scale_is_integrated_out_of_its_term(model, idata):
    draw = get_group(idata, "posterior").isel(chain=1, draw=4)
    given = model._shrinkzoo.hierarchy.given({name: draw[name].to_numpy() for name in draw})
    design, others = model._shrinkzoo.design, np.arange(38) != 31
    stacked = np.vstack([given.dummies[:5], given.rows[others]])
    V, x = np.linalg.inv(stacked[:, :5].T @ stacked[:, :5]), design.X[31]
    error = design.y[31] - x @ V @ stacked[:, :5].T @ stacked[:, 5:]
    variance = stats.pareto(1).ppf((np.arange(20_000) + 0.5) / 20_000) ** 2 + x @ V @ x
    precision = draw["precision"].to_numpy()
    density = np.exp(-error @ precision @ error / (2 * variance)) / (2 * np.pi * variance)
    expected = np.log(density.mean() * np.sqrt(np.linalg.det(precision)))
    assert idata["log_likelihood"]["y"][1, 4, 31].sum() == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_the_result_serves_every_function(model, idata, tmp_path):
    models.save(idata, tmp_path / "fit.nc")
    loaded = sparsify.graphical_lasso(sparsify.project(models.load(tmp_path / "fit.nc"), cost=9))
    dense, sparse = (
        get_group(loaded, name).isel(chain=1, draw=8) for name in ("posterior", "posterior_sparse")
    )
    X, kept = (
        model._shrinkzoo.design.X / dense["error_scale"].to_numpy()[:, None],
        sparse["beta0"].to_numpy()[:5] != 0,
    )
    assert not kept.all() and kept[0]
    np.testing.assert_allclose(
        sparse["beta0"][:5][kept], np.linalg.lstsq(X[:, kept], X @ dense["beta0"][:5].to_numpy())[0]
    )
    whole = sparsify.project(models.load(tmp_path / "fit.nc"), cost=0)
    scores = [
        pointwise(models.loo(whole, **options))
        for options in ({"model": model, "refit": False}, {"group": "posterior_sparse"})
    ]
    assert np.median(abs(scores[0] - scores[1])) < 0.05 and np.isfinite(scores).all()
    assert 0.2 < models.loo_pit(loaded).std() < 0.33
    assert (models.outlier_probabilities(loaded)["c"].iloc[29:33].round() == [0, 0, 1, 1]).all()
    spread = models.posterior_predictive(loaded, random_seed=0)["posterior_predictive"]["y"].std(
        ["chain", "draw"]
    )
    assert spread[31, 0] > 5 * spread[30, 0]
    again = models.as_result(
        make_result({"posterior": get_group(idata, "posterior").isel(draw=slice(5))}), model
    )
    xr.testing.assert_allclose(again["log_likelihood"]["y"], idata["log_likelihood"]["y"][:, :5])


def test_dates_after_the_sample_get_a_warning():
    with pytest.warns(UserWarning, match=r"\['1988Q3'\] lie after the sample"):
        model = models.conjugate_var(SHOCKED[:"1988Q2"], 2, extreme_dates=DATES)
    assert list(model.coords["extreme_date"]) == [pd.Timestamp("1988-04-01")]


@pytest.mark.parametrize(
    ("prior", "options", "message"),
    [
        ({}, {"extreme_dates": ["1888-02"]}, "matches none of the dates"),
        ({}, {"extreme_dates": ["1988Q1", "1988-01-01"]}, "names a date twice"),
        ({"tightness": [0.1, 0.2]}, {"extreme_dates": "1988Q1"}, "give one tightness"),
        ({"tightness": 0.1, "hierarchical": True}, {}, "so leave that out"),
        ({"cross_tightness": 0.1}, {}, "use models.var"),
        ({"sum_of_coefficients": -1}, {}, "sum_of_coefficients, unless True or False, must be"),
        ({"residual_scales": {"z": 1}}, {}, r"names \['z'\]"),
    ],
)
def test_bad_choices_are_refused_by_name(prior, options, message):
    with pytest.raises(ValueError, match=message):
        models.conjugate_var(DATA, 2, prior=models.Minnesota(**prior), **options)
