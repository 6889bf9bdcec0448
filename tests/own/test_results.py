"""What can be done with the result of a user's model."""

import os

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, groups_of, make_result
from shrinkzoo.models.graphs import PYTHON
from shrinkzoo.models.leave_one_out.problem import problem_of
from shrinkzoo.models.leave_one_out.terms import dense_terms
from shrinkzoo.models.results.fit import Fit
from support.ancestral import draw_many
from support.fits import fit, short_runs
from support.own_models import MILD, VOLATILITY, T, X, paths, prior_trace, result_of, small_model

pytestmark = short_runs
Y = np.random.default_rng(1).standard_normal(T) + X[:, 0]
QUARTERS = pd.period_range("2001Q1", periods=T, freq="Q")


def uncompiled():
    return {"compile_kwargs": {"mode": PYTHON}, "progressbar": False}


def two_components(dates=QUARTERS):
    with small_model(date=dates) as model:
        x = pm.Data("x", X, dims=("date", "term"))
        path, beta = paths(initial_variance=0.5), MILD.create_variable("beta", shape=2)
        mean = pm.Deterministic("mean", (x * path).sum(axis=1) + x**2 @ beta, dims="date")
        h = VOLATILITY.create_variable("h", dims="date")
        pm.Deterministic("sd", pt.exp(h / 2), dims="date")
        pm.StudentT(
            "y",
            nu=pm.Gamma("nu", 8, 1),
            mu=mean,
            sigma=model["sd"],
            observed=Y,
            shape=mean.shape,
            dims="date",
        )
    return model


@pytest.fixture(scope="module")
def model():
    return two_components()


@pytest.fixture(scope="module")
def idata(model):
    return sparsify.savs(result_of(model, 40), penalty=0.05)


def copy_of(idata, change=lambda group: group):
    return make_result({name: change(group) for name, group in groups_of(idata).items()})


@pytest.fixture(scope="module")
def twins():
    """A builder's regression and the same by hand, at the same draws."""
    frame, options = pd.DataFrame(X, columns=["a", "b"]), {"prior": MILD, "initial_variance": 0.5}
    built = models.tvp_regression(
        Y, frame, intercept=False, standardize=False, volatility=VOLATILITY, **options
    )
    with small_model() as own:
        mean = (X * paths(drift_prior=None, **options)).sum(axis=1)
        pm.Normal(
            "y", mean, pt.exp(VOLATILITY.create_variable("h", dims="date") / 2), observed=Y, dims="date"
        )
    trace = prior_trace(own, 40)
    draws = get_group(trace, "posterior")
    names = {name: name.replace("path_", "").replace("h_", "volatility_") for name in draws.data_vars}
    renamed = draws.rename(names | {"date": "time", "term": "coefficient"})
    return (
        built,
        own,
        models.as_result(make_result({"posterior": renamed}), built),
        models.as_result(trace, own),
    )


@pytest.mark.parametrize(
    "rule",
    [{}, {"converge": True}, {"weighted": False}, {"center": True}, {"penalty": [0.0, 0.3]}, {"cost": 0.2}],
)
def test_a_regression_by_hand_has_the_builders_sparse_draws(twins, rule):
    name, rule = ("project", rule) if "cost" in rule else ("savs", {"penalty": 0.1} | rule)
    theirs, ours = (getattr(sparsify, name)(idata, **rule) for idata in twins[2:])
    for one, other in {"beta": "path", "beta0": "path_beta0", "sqrt_theta": "path_sqrt_theta"}.items():
        np.testing.assert_allclose(
            ours["posterior_sparse"][other], theirs["posterior_sparse"][one], atol=1e-6
        )
    assert 0.1 < (ours["posterior_sparse"]["path_sqrt_theta"] == 0).mean() < 0.9
    for table in (sparsify.inclusion_probabilities, models.summary):
        pd.testing.assert_frame_equal(table(ours), table(theirs), check_names=False, atol=1e-6)
    losses = [idata["posterior_sparse"].attrs[f"{name}_loss"] for idata in (ours, theirs)]
    assert losses[0] == pytest.approx(losses[1], rel=1e-4)


def test_a_regression_by_hand_has_the_builders_loo_terms(twins):
    """The builder's stored terms have the constant parts integrated out too."""
    theirs = dense_terms(problem_of(twins[2]), Fit(twins[2]).draws())[..., 0]
    np.testing.assert_allclose(twins[3]["log_likelihood"]["y"], theirs, atol=1e-8)


@pytest.mark.slow
def test_a_regression_by_hand_has_the_builders_posterior(twins):
    theirs, ours = (fit(model, draws=1000, tune=100) for model in twins[:2])
    for one, other in {"beta": "path", "log_variance": "h", "volatility_scale": "h_scale"}.items():
        a, b = theirs["posterior"][one].to_numpy(), ours["posterior"][other].to_numpy()
        # About five standard errors, at an effective sample size of 1,000 or more.
        assert (abs(a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) < 0.2 * a.std(axis=(0, 1))).all()
    assert ours["posterior"].attrs["samplers"] == "Gibbs: path, h."
    assert az.loo(ours).se == pytest.approx(az.loo(theirs).se, abs=0.1)
    assert models.compare({"built": theirs, "own": ours}, refit=False)["elpd_diff"].abs().max() < 0.3


@pytest.mark.slow
def test_the_terms_of_a_panel_with_two_paths_match_dense_algebra():
    date = np.array([7, 2, 2, 9, 3, 7, 7, 5, 2, 4, 9])
    with small_model() as model:
        mean = (X * paths()[date]).sum(axis=1) + paths("trend")[date, 0]
        pm.Normal("y", mean, pt.exp(VOLATILITY.create_variable("h", dims="date")[0] / 2), observed=Y)
    idata = result_of(model)
    draw = get_group(idata, "posterior").isel(chain=1, draw=2)
    theta, drift = draw["path_sqrt_theta"].to_numpy() ** 2, float(draw["trend_sqrt_theta"][0])
    covariance = ((X * theta) @ X.T + drift**2) * (np.minimum.outer(date, date) + 1)
    precision = np.linalg.inv(covariance + np.exp(float(draw["h"][0])) * np.eye(T))
    error = precision @ (Y - X @ draw["path_beta0"].to_numpy() - float(draw["trend_beta0"][0]))
    expected = stats.norm.logpdf(error / precision.diagonal(), scale=precision.diagonal() ** -0.5)
    np.testing.assert_allclose(idata["log_likelihood"]["y"][1, 2], expected, atol=1e-8)


@pytest.mark.skipif(not os.environ.get("SHRINKZOO_LONG"), reason="runs with SHRINKZOO_LONG=1")
@pytest.mark.parametrize(
    "likelihood",
    [
        lambda mean, h: pm.StudentT("y", nu=3, mu=mean, sigma=pt.exp(h / 2), observed=Y),
        lambda mean, h: pm.AsymmetricLaplace("y", q=0.3, mu=mean, b=pt.exp(-h / 2), observed=Y),
        lambda mean, h: pm.Binomial("y", 3, logit_p=mean, observed=np.digitize(Y, [-1, 0, 1])),
        lambda mean, h: pm.Censored("y", pm.Normal.dist(mean, pt.exp(h / 2)), 0, None, observed=Y.clip(0)),
        lambda mean, h: pm.Bernoulli("y", pm.math.invprobit(mean), observed=Y > 0),
    ],
    ids=["Student t", "asymmetric Laplace", "binomial", "censored", "probit"],
)
def test_loo_matches_leaving_each_date_out_of_weighted_prior_draws(likelihood):
    with small_model() as model:
        y = likelihood((X * paths()).sum(axis=1), VOLATILITY.create_variable("h", dims="date"))
    (density,) = draw_many([pm.logp(y, model.rvs_to_values[y])], 100_000, np.random.default_rng(0))
    total = density.sum(axis=1, keepdims=True)
    weight, ratios = (np.exp(logs) / np.exp(total).sum() for logs in (total, total - density))
    expected = ratios.sum(axis=0)  # 1 / p(y_t | the other dates)
    variance = ((ratios - weight * expected) ** 2).sum(axis=0)
    found = np.exp(-fit(model, draws=10_000, chains=1)["log_likelihood"]["y"].to_numpy()[0])
    batches = found.reshape(50, -1, T).mean(axis=1)
    z = (found.mean(axis=0) - expected) / np.sqrt(variance + batches.var(axis=0) / 50)
    print(f"largest |z| {abs(z).max():.1f}, and gap {abs(np.log(found.mean(axis=0) / expected)).max():.3f}")
    assert abs(z).max() < 4.5


def test_each_component_is_sparsified_by_the_formula(idata):
    dense, sparse = (
        get_group(idata, name).isel(chain=1, draw=3) for name in ("posterior", "posterior_sparse")
    )
    weight = ((dense["nu"] + 1) / (dense["nu"] + 3) * np.exp(-dense["h"])).to_numpy()
    walks = (
        ((dense["path"] - dense["path_beta0"]) / dense["path_sqrt_theta"]).transpose("date", ...).to_numpy()
    )
    for name, columns in {"beta": X**2, "path_beta0": X, "path_sqrt_theta": X * walks}.items():
        value = dense[name].to_numpy()
        size = np.maximum(abs(value) - 0.05 / value**2 / (weight @ columns**2), 0)
        np.testing.assert_allclose(sparse[name], np.sign(value) * size, atol=1e-9)
    rebuilt = sparse["path_beta0"].to_numpy() + sparse["path_sqrt_theta"].to_numpy() * walks
    np.testing.assert_allclose(sparse["path"], rebuilt, atol=1e-9)


def with_a_learned_exponent():
    with small_model() as model:
        x = np.abs(X) ** pm.Uniform("power", 0.3, 2.0)
        pm.Normal("y", x @ MILD.create_variable("beta", dims="term"), 0.3, observed=Y)
    return result_of(model, 40)


def test_regressors_that_differ_between_draws_are_projected_on_each_draws_own():
    idata = with_a_learned_exponent()
    sparse = get_group(sparsify.project(idata, cost=40), "posterior_sparse")
    dense, alone = get_group(idata, "posterior"), 0
    for at in np.ndindex(2, 20):
        x, beta = np.abs(X) ** dense["power"].to_numpy()[at], dense["beta"].to_numpy()[at]
        kept = sparse["beta"].to_numpy()[at] != 0
        np.testing.assert_allclose(sparse["beta"][at][kept], np.linalg.lstsq(x[:, kept], x @ beta)[0])
        alone += kept.sum() == 1
    assert alone > 5 and "beta_regressors" not in sparse


def test_too_many_such_regressors_leave_only_the_default_savs(monkeypatch):
    monkeypatch.setattr("shrinkzoo.models.sampling.own.measures._MOST_BYTES", 100)
    idata = with_a_learned_exponent()
    with pytest.raises(ValueError, match="too many to keep for project"):
        sparsify.project(idata)
    assert (get_group(sparsify.savs(idata, penalty=0.01), "posterior_sparse")["beta"] == 0).any()


@pytest.mark.slow
def test_the_sparse_group_is_a_point_of_the_graph(model):
    idata = prior_trace(model)
    idata["posterior"] = pm.compute_deterministics(
        get_group(idata, "posterior"), model=model, merge_dataset=True, **uncompiled()
    )
    sparse = get_group(sparsify.savs(models.as_result(idata, model), penalty=0.05), "posterior_sparse")
    assert "mean" not in sparse and "sd" in sparse
    again = pm.compute_deterministics(sparse, model=model, **uncompiled())
    for name in ("path", "beta"):
        np.testing.assert_allclose(again[name], sparse[name], atol=1e-12)
    assert (sparse["beta"] == 0).any()


def test_components_can_be_sparsified_one_at_a_time(idata):
    stepwise = make_result({name: group for name, group in groups_of(idata).items() if "sparse" not in name})
    sparsify.savs(stepwise, var_name="beta", penalty=0.05)
    xr.testing.assert_equal(stepwise["posterior_sparse"]["path"], idata["posterior"]["path"])
    assert models.summary(stepwise)["p_zero"].isna().tolist() == [True, True, False, False]
    sparsify.savs(stepwise, var_name="path", penalty=0.05)
    xr.testing.assert_allclose(*(get_group(one, "posterior_sparse") for one in (stepwise, idata)))


def test_the_trade_counts_the_zeros_of_every_component(idata):
    shares = sparsify.inclusion_probabilities(idata).to_numpy()
    table = sparsify.trade_off(idata, penalties=[0.05])
    assert table["zeros"].item() == pytest.approx(1 - shares.sum() / 6)


def test_the_tables_name_each_coefficient(idata):
    table, shares = models.summary(idata, time="2002Q1"), sparsify.inclusion_probabilities(idata)
    assert table.index.tolist() == shares.index.tolist() == ["path[a]", "path[b]", "beta[0]", "beta[1]"]
    assert table.loc["path[b]", "estimate"] == pytest.approx(
        float(idata["posterior"]["path"][:, :, 4, 1].median())
    )
    np.testing.assert_allclose(table["p_drifting"], shares["drift"])
    assert shares.loc["beta[1]", "constant"] == float((idata["posterior_sparse"]["beta"][..., 1] != 0).mean())
    assert sparsify.inclusion_probabilities(idata, var_name="path").index.tolist() == ["a", "b"]


@pytest.mark.slow
def test_the_plots_show_each_component(idata):
    figure = models.plots.paths(idata)
    assert [ax.get_title() for ax in figure.axes] == ["path[a]", "path[b]"]
    expected = idata["posterior"]["path"][..., 1].median(["chain", "draw"])
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), expected)
    line = models.plots.volatilities(idata).axes[0].lines[0]
    np.testing.assert_allclose(
        line.get_ydata(), np.exp(idata["posterior"]["h"] / 2).median(["chain", "draw"])
    )
    image = models.plots.inclusion_probabilities(idata).axes[0].images[0].get_array()
    np.testing.assert_allclose(image[0], sparsify.inclusion_probabilities(idata)["constant"])
    plt.close("all")


@pytest.mark.slow
def test_a_saved_or_reordered_result_gives_the_same_answers(idata, tmp_path):
    models.save(idata, tmp_path / "own.nc")
    loaded = models.load(tmp_path / "own.nc")
    for name, group in groups_of(idata).items():
        xr.testing.assert_equal(get_group(loaded, name), group)
    backward = dict.fromkeys(["date", "term", "path_row"], slice(None, None, -1))
    moved = copy_of(loaded, lambda group: group.isel(backward, missing_dims="ignore"))
    expected, found = (sparsify.savs(one, penalty=0.05, converge=True) for one in (copy_of(idata), moved))
    pd.testing.assert_frame_equal(models.summary(found).sort_index(), models.summary(expected).sort_index())
    one, other = (models.forecast(result, 2, random_seed=0)["h"] for result in (expected, found))
    xr.testing.assert_allclose(one, other)
    cut = copy_of(idata, lambda group: group.isel(date=slice(-1), missing_dims="ignore"))
    for function in (sparsify.savs, models.summary, lambda result: models.forecast(result, 1)):
        with pytest.raises(ValueError, match="lacks some"):
            function(cut)


@pytest.mark.slow
def test_the_forecast_follows_the_laws_of_motion(model):
    idata = result_of(model, 2)
    many = copy_of(idata, lambda group: group.isel(draw=np.zeros(4000, int), missing_dims="ignore"))
    future, draw = (
        models.forecast(many, 3, random_seed=0).isel(chain=1),
        idata["posterior"].isel(chain=1, draw=0),
    )
    assert future.indexes["date"].tolist() == list(pd.period_range("2003Q4", periods=3, freq="Q"))
    phi = float(draw["h_persistence"])
    mean = draw["h_mean"] + phi**3 * (draw["h"][-1] - draw["h_mean"])
    shocks = [
        (future["path"][:, -1, 1] - draw["path"][-1, 1]) / draw["path_sqrt_theta"][1] / np.sqrt(3),
        (future["h"][:, -1] - mean) / draw["h_scale"] / np.sqrt(1 + phi**2 + phi**4),
    ]
    assert min(stats.kstest(values, "norm").pvalue for values in shocks) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("dates", [QUARTERS, QUARTERS.to_timestamp().as_unit("ns"), range(T)], ids=type)
@pytest.mark.parametrize("group", ["posterior", "posterior_sparse"])
def test_pymc_turns_the_forecast_into_predictions(dates, group):
    model = two_components(dates)
    future = models.forecast(sparsify.savs(result_of(model), penalty=0.05), 3, group=group, random_seed=0)
    with model:
        pm.set_data({"x": X[:3] + 1}, coords={"date": future.indexes["date"]})
        found = pm.sample_posterior_predictive(
            future, var_names=["mean", "sd", "y"], predictions=True, **uncompiled()
        )
    mean = (future["path"].to_numpy() * (X[:3] + 1)).sum(axis=-1) + future["beta"].to_numpy() @ (
        X[:3].T + 1
    ) ** 2
    np.testing.assert_allclose(found["predictions"]["mean"], mean, atol=1e-10)
    np.testing.assert_allclose(found["predictions"]["sd"], np.exp(future["h"] / 2))


def test_a_forecast_warns_of_a_users_own_walk():
    with small_model() as model:
        pm.Normal("y", (X * paths()).sum(axis=1) + pm.Normal("shock", dims="date").cumsum(), observed=Y)
    with pytest.warns(UserWarning, match=r"leaves out \['shock'\]"):
        models.forecast(result_of(model), 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Data in y contains missing")
@pytest.mark.parametrize("family", ["normal", "asymmetric Laplace"])
def test_missing_responses_are_integrated_out_and_drawn(family):
    missing = np.isin(np.arange(T), [2, 10])

    def build(y, rows):
        with small_model() as model:
            mean = (X * paths(prior=models.Ridge(1.0))).sum(axis=1)[rows]
            if family == "normal":
                pm.Normal("y", mean, 0.1, observed=y)
            else:
                pm.AsymmetricLaplace("y", q=0.5, mu=mean, b=14, observed=y)
        return model

    model, points = build(np.where(missing, np.nan, Y), slice(None)), []
    for one in (model, build(Y[~missing], ~missing)):
        points.append(models.Gibbs(model=one, thin=5, rng=0).step(one.initial_point())[0])
    drawn = points[0].pop("y_unobserved")
    for name, value in points[1].items():
        np.testing.assert_allclose(points[0][name], value, atol=1e-6)
    path = points[0]["path_beta0_z"] + 0.3 * points[0]["path_sqrt_theta_z"] * points[0][
        "path_innovations"
    ].cumsum(0)
    assert 0 < abs(drawn - (X * path).sum(axis=1)[missing]).max() < 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda idata: sparsify.savs(idata, median=True), "median=True is for"),
        (lambda idata: sparsify.savs(idata, penalty=[1, 1]), "name it with var_name"),
        (lambda idata: sparsify.savs(idata, var_name="h"), "none of the components"),
        (lambda idata: sparsify.savs(idata, sigma="sd"), "sigma goes with"),
        (lambda idata: models.forecast(idata, 1, exog=X), "pm.set_data"),
        (lambda idata: models.loo(idata, group="posterior_sparse"), "pass that model"),
        (models.impulse_responses, "needs the result of a builder"),
        (lambda idata: models.posterior_predictive(idata, leave_out=False), "pm.sample_posterior_predictive"),
    ],
)
def test_what_needs_a_builder_is_refused_by_name(idata, call, message):
    with pytest.raises(ValueError, match=message):
        call(copy_of(idata))


@pytest.mark.slow
def test_the_draws_do_not_depend_on_the_cores_and_are_a_trace_of_the_model(twins):
    one, other = (fit(twins[1], cores=cores) for cores in (1, 2))
    xr.testing.assert_equal(get_group(one, "posterior"), get_group(other, "posterior"))
    assert (one["posterior"]["path"][0] != one["posterior"]["path"][1]).all()
    again = pm.compute_deterministics(get_group(one, "posterior"), model=twins[1], **uncompiled())
    for name in ("path", "path_sqrt_theta", "h"):
        np.testing.assert_allclose(one["posterior"][name], again[name], atol=1e-10)
    np.testing.assert_array_equal(one["observed_data"]["y"].sel(date=[3, 1]), Y[[3, 1]])


@pytest.mark.slow
def test_quarters_stay_quarters_through_the_sampler_and_a_file(tmp_path):
    with small_model(date=QUARTERS) as model:
        pm.Normal(
            "y", (pm.Data("x", X, dims=("date", "term")) * paths()).sum(axis=1), observed=Y, dims="date"
        )
    models.save(fit(model), tmp_path / "own.nc")
    idata = models.load(tmp_path / "own.nc")
    pm.set_data({"x": 2 * X}, model=model)
    with pytest.raises(ValueError, match="set anew: 'x' differs"):
        models.as_result(idata, model)
    assert models.forecast(idata, 1).indexes["date"].tolist() == [pd.Period("2003Q4")]
    np.testing.assert_array_equal(idata["constant_data"]["x"].sel(date="2001Q2"), X[1])


def test_data_that_the_likelihood_cannot_give_are_refused():
    with small_model(), pytest.raises(ValueError, match="'y' is not finite"):
        pm.Bernoulli("y", logit_p=X @ MILD.create_variable("beta", dims="term"), observed=np.arange(T) % 3)
        models.sample()


@pytest.mark.parametrize("option", [{"keep_paths": False}, {"max_thin": 20}])
def test_options_that_pymcs_steps_cannot_serve_are_refused_before_sampling(model, option):
    with pytest.raises(ValueError, match="works only where none of PyMC's steps take part"):
        models.sample(model, nuts={"target_accept": 0.9}, **option)


def test_a_component_that_is_not_linear_is_not_sparsified_in_silence():
    with small_model() as model:
        beta = MILD.create_variable("beta", dims="term")
        pm.Poisson("y", pt.exp(X @ beta + pt.tanh(paths()[:, 0])), observed=np.arange(T) % 3)
    idata = result_of(model)
    with pytest.warns(UserWarning, match="'path' cannot be sparsified, because the predictor is not linear"):
        sparsify.savs(idata)
    posterior = get_group(idata, "posterior")
    rate = np.exp(posterior["beta"].to_numpy() @ X.T + np.tanh(posterior["path"][..., 0].to_numpy()))
    np.testing.assert_allclose(posterior["beta_norm"], np.sqrt(rate @ X**2))
    np.testing.assert_allclose(idata["log_likelihood"]["y"], stats.poisson.logpmf(np.arange(T) % 3, rate))


def test_the_trace_of_another_model_is_refused(idata):
    with small_model(date=QUARTERS) as other:
        MILD.create_variable("beta", shape=2)
        pm.Normal("y", (X * paths()).sum(axis=1), observed=Y)
    with pytest.raises(ValueError, match="its path is not what this one makes"):
        models.as_result(idata, other)
