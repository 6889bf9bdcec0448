"""Every function of a fit takes each draw's own missing values."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

from shrinkzoo import models, sparsify
from shrinkzoo.models import Condition
from shrinkzoo.models.compat import get_group, groups_of, make_result
from shrinkzoo.models.predict.draws import Draws
from shrinkzoo.models.predict.future import futures
from shrinkzoo.models.predict.moments import conditional_moments
from shrinkzoo.models.predict.nowcasts import nowcast_moments
from shrinkzoo.models.results.fit import Fit
from shrinkzoo.models.sampling.builder_chain import BuilderChain, last_draws
from support.designs import data_groups
from support.fits import fit, short_runs
from support.gaps import WEIGHTS, dense, gappy, parameters_of, takes_gaps
from support.results import pooled, var_data

pytestmark = [
    takes_gaps,
    short_runs,
    pytest.mark.filterwarnings("ignore:At step|The model finds these conditions implausible"),
]
FORMS = ("structural", "reduced", "correlation", "factor")
TRUTH = var_data(40).to_numpy() * [1.0, 30.0, 0.1]
DATA, KNOWN = gappy(TRUTH, "growth")  # To April 2003. The first quarter is not yet published.
DATA.iloc[-1, 2] = KNOWN["levels"].iloc[-1] = np.nan
MEANS = {"y0": 0.5, "y2": 1.0}


@cache
def _fitted(form, drifting, **options):
    priors = {"prior": models.Ridge(0.2), "own_lag_mean": MEANS}
    priors |= {"drift_prior": models.Ridge(0.02)} if drifting else {"volatility": models.ConstantVariance()}
    return fit((models.tvp_var if drifting else models.var)(DATA, 2, form=form, **KNOWN, **priors, **options))


def fitted(form="structural", drifting=False, **options):
    return make_result(
        {name: own.copy() for name, own in groups_of(_fitted(form, drifting, **options)).items()}
    )


def as_complete(idata, chain, draw):
    """The result that one draw would be, had its missing values been data."""
    posterior, constant = get_group(idata, "posterior"), get_group(idata, "model_data")
    one = posterior.isel(chain=[chain], draw=[draw])
    design = Fit(idata).design.completed(one["missing"].to_numpy().ravel())
    groups = data_groups(design, constant.attrs["volatility"], drifting="sqrt_theta" in posterior)
    groups["model_data"] = constant.assign(groups["model_data"][["X", "y"]].data_vars)
    return make_result({"posterior": one.drop_dims(["gap", "gap_direction"]), **groups})


def test_imputed_keeps_the_data_and_meets_every_figure_and_level():
    values, published = models.imputed(fitted()), models.imputed(fitted(), aggregate=True)
    assert values.dims == ("chain", "draw", "time", "variable")
    np.testing.assert_array_equal(values["missing"], DATA.assign(y1=np.nan)[2:].isna())
    np.testing.assert_array_equal(values.std(["chain", "draw"]) > 1e-6, values["missing"])
    for series, figures in zip(pooled(values), pooled(published), strict=True):
        np.testing.assert_allclose(np.where(DATA[2:].isna(), np.nan, figures), DATA[2:], rtol=1e-12)
        np.testing.assert_allclose(
            np.convolve(series[:, 1], WEIGHTS["growth"], "valid")[2::3], figures[6::3, 1]
        )
        assert series[4:6, 2].sum() == pytest.approx(TRUTH[6:8, 2].sum())
    quarters = models.imputed(fitted(), variables="y1", aggregate=True).sel(variable="y1")
    assert set(quarters.indexes["time"].month) == {3, 6, 9, 12}
    assert quarters["time"][quarters["missing"]].dt.strftime("%Y-%m").data.tolist() == ["2000-12", "2003-03"]


def test_imputed_refuses_a_regression_and_draws_without_the_gaps():
    with pytest.raises(ValueError, match="posterior_predictive"):
        models.imputed(fit(models.regression(DATA["y0"])))
    groups = groups_of(fitted())
    for posterior in (groups["posterior"].drop_vars("missing"), groups["posterior"].isel(gap=slice(1, None))):
        for function in (models.imputed, sparsify.project, lambda idata: models.forecast(idata, 2)):
            with pytest.raises(ValueError, match="lack"):
                function(make_result(groups | {"posterior": posterior}))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_each_draw_is_carried_on_and_sparsified_with_its_own_values(form):
    idata = fitted(form)
    groups = groups_of(idata)
    quiet = groups["posterior"]
    quiet = quiet.assign({name: quiet[name] - 80 for name in quiet if name.endswith("log_variance")})
    still = make_result(groups | {"posterior": quiet})
    drifting = fitted(form, True)
    for function, result in [
        (lambda own: models.forecast(own, 4)["y"], still),
        (lambda own: models.posterior_predictive(own, leave_out=False)["posterior_predictive"]["y"], still),
        (lambda own: get_group(sparsify.project(own), "posterior_sparse")["beta"], drifting),
        (
            lambda own: get_group(sparsify.savs(own, penalty=0.01, converge=True), "posterior_sparse")[
                "beta"
            ],
            idata,
        ),
    ]:
        whole = function(result)
        for chain, draw in [(0, 0), (1, 7)]:
            alone = function(as_complete(result, chain, draw))
            np.testing.assert_allclose(whole[chain, draw], alone[0, 0], rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_a_result_is_saved_whole_and_read_by_label(tmp_path):
    idata = sparsify.project(fitted("reduced", True))
    models.save(idata, tmp_path / "fit.nc")
    backwards = {dim: slice(None, None, -1) for dim in ("gap", "series", "time")}
    groups = groups_of(models.load(tmp_path / "fit.nc"))
    loaded = make_result({name: own.isel(backwards, missing_dims="ignore") for name, own in groups.items()})
    xr.testing.assert_allclose(*(models.imputed(own, aggregate=True) for own in (idata, loaded)))
    sparsify.project(loaded)
    paths = [models.forecast(own, 3, group="posterior_sparse", random_seed=1) for own in (idata, loaded)]
    xr.testing.assert_allclose(*paths)


def test_the_median_model_meets_the_figures_too():
    point = get_group(sparsify.savs(fitted(), median=True), "posterior_sparse")["missing"]
    series = Fit(fitted()).design.series_with(point.to_numpy().ravel())
    assert series[1:6, 1] @ WEIGHTS["growth"] == pytest.approx(DATA.iloc[5, 1])


def test_forecasts_of_figures_and_levels_continue_each_draw():
    idata = fitted()
    paths = models.forecast(idata, 5, levels=KNOWN["levels"], random_seed=1)
    whole = pooled(xr.concat([models.imputed(idata).drop_vars("missing"), paths["y"]], "time"))
    figures = paths["aggregate"].sel(variable="y1").dropna("time")
    assert figures["time"].dt.month.data.tolist() == [6, 9]
    np.testing.assert_allclose(pooled(figures)[:, 0], whole[:, -8:-3, 1] @ WEIGHTS["growth"])
    logs = np.log(KNOWN["levels"].iloc[-2, 0]) + whole[:, -6:, 2].cumsum(axis=1) / 100
    np.testing.assert_allclose(pooled(paths["level"])[..., 2], np.exp(logs[:, 1:]))
    with pytest.raises(ValueError, match="levels gives 'y2' at 2003-04-01, where the fit lacked it"):
        models.forecast(idata, 1, levels=gappy(TRUTH)[1]["levels"])
    ax = models.plots.forecast(paths, idata, variables="y1").axes[0]
    np.testing.assert_allclose(ax.lines[-1].get_ydata()[-2:], figures.median(["chain", "draw"]))
    plt.close("all")


def test_conditions_take_in_each_draws_missing_values():
    idata = fitted(drifting=True)
    conditions = [
        Condition("y0", 2.0, slice("2003-01", "2003-06"), aggregate="mean"),
        Condition("y1", 10.0),
        Condition("y2", level := KNOWN["levels"].iloc[-2, 0] * 1.01, "2003-07", level=True),
    ]
    options = {"levels": KNOWN["levels"], "progressbar": False, "random_seed": 1}
    paths = models.forecast(idata, 5, conditions=conditions, **options)
    series = Fit(idata).design.series_with(pooled(paths["missing"]))
    first = series[:, -4:, 0].sum(axis=1) + pooled(paths["y"])[:, :2, 0].sum(axis=1)
    np.testing.assert_allclose(first / 6, 2.0)
    np.testing.assert_allclose(paths["aggregate"].sel(variable="y1").dropna("time"), 10.0)
    np.testing.assert_allclose(paths["level"].sel(variable="y2", time="2003-07"), level)
    table = pd.DataFrame({"y1": [np.nan, 7.0]}, pd.period_range("2003Q2", periods=2, freq="Q"))
    paths = models.forecast(fitted(), 5, conditions=[Condition("y1", 3.0, "2003Q2"), table], **options)
    np.testing.assert_allclose(
        pooled(paths["aggregate"].sel(variable="y1").dropna("time")), [[3.0, 7.0]] * 24
    )
    for wrong, message in [
        (Condition("y1", 1.0, "2003", aggregate="mean"), "Ask for more steps"),
        (Condition("y1", 1.0, "2003-05"), "its dates must end a period"),
        (Condition("y1", 1.0, "2003-03"), "where a value is missing. Put it in the data"),
        (Condition("y1", 1.0, "2002-12"), "contradicts its data"),
    ]:
        with pytest.raises(ValueError, match=message):
            models.forecast(idata, 5, conditions=wrong)


def moments_given(idata, draw, free, steps):
    """Of the whole series and some steps more, given all else in one draw."""
    series = Fit(idata).design.series_with(get_group(idata, "posterior")["missing"][0, draw].to_numpy())
    parameters = parameters_of(idata, draw)
    longer = type(parameters)(*(np.concatenate([own, own[-1:].repeat(steps, axis=0)]) for own in parameters))
    sums = [(t, i, [1]) for t, i in np.ndindex(series.shape) if (t - len(series), i) not in free]
    return dense(longer, (series[:2].ravel(), np.zeros(6)), sums, np.pad(series, [(0, steps), (0, 0)]))


def published_at(row, dates):
    weights = np.zeros((3, dates, 3))
    weights[0, row, 0], weights[1, row - 4 : row + 1, 1], weights[2, row, 2] = 1, WEIGHTS["growth"], 1
    return weights.reshape(3, -1)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_density_of_a_figure_matches_dense_algebra(form):
    idata = fitted(form)
    outcomes = pd.DataFrame([[2.0, np.nan, 0.5], [3.0, -20.0, 0.4]], DATA.index[-2:] + 2, DATA.columns)
    found, logs, weights = models.log_predictive_density(idata, outcomes), [], published_at(41, 42)
    groups = groups_of(idata)
    for chain, draw in np.ndindex(2, 12):
        own = make_result(groups | {"posterior": groups["posterior"].isel(chain=[chain])})
        mean, covariance = moments_given(own, draw, [], 2)
        logs.append(
            stats.multivariate_normal.logpdf(
                outcomes.iloc[1], weights @ mean, weights @ covariance @ weights.T
            )
        )
    assert found["joint"][1] == pytest.approx(logsumexp(logs) - np.log(24))
    with pytest.raises(ValueError, match="'y1' at 2003-05-01, where none of its periods ends"):
        models.log_predictive_density(idata, outcomes.fillna(0))


def test_the_moments_of_a_figure_under_drift_match_its_forecasts():
    groups = groups_of(fitted(drifting=True))
    repeated = groups["posterior"].isel(chain=[0], draw=np.full(4000, 3)).assign_coords(draw=range(4000))
    idata = make_result(groups | {"posterior": repeated[[name for name in repeated if "innov" not in name]]})
    figures = pooled(models.forecast(idata, 2, random_seed=1)["aggregate"])[:, 1, 1]
    (future,) = futures(Draws(idata, "posterior"), np.ones((2, 1)), np.random.default_rng(2))
    (own,) = conditional_moments(future, [2], [1])
    mixed = stats.norm.cdf(figures[:1000, None], own.mean[:, 0], np.sqrt(own.covariance[:, 0, 0])).mean(
        axis=1
    )
    assert stats.kstest(mixed, "uniform").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_nowcasts_match_dense_algebra(form):
    idata = fitted(form, True, errors=models.HeavyTails(3.0))
    (future,) = futures(Draws(idata, "posterior"), np.ones((0, 1)), np.random.default_rng(0))
    free = [(-2, 0), (-1, 0), (-1, 2), *((t, 1) for t in range(-4, 0))]
    for row, found in zip((38, 39), nowcast_moments(future, [-1, 0], [0, 1, 2]), strict=True):
        unknown = np.array([True, True, row == 39])
        assert (np.isnan(found.mean) != unknown).all()
        for draw in (0, 5):
            (mean, covariance), weights = moments_given(idata, draw, free, 0), published_at(row, 40)[unknown]
            np.testing.assert_allclose(found.mean[draw, unknown], weights @ mean, rtol=1e-6)
            own = found.covariance[draw][np.ix_(unknown, unknown)]
            np.testing.assert_allclose(own, weights @ covariance @ weights.T, rtol=1e-6)


def test_a_fit_starts_from_the_missing_values_of_an_earlier_one():
    earlier, later = fitted(), gappy(np.vstack([TRUTH, TRUTH[:3]]), "growth")
    model = models.var(later[0], 2, prior=models.Ridge(0.2), volatility=models.ConstantVariance(), **later[1])
    chain = BuilderChain(model._shrinkzoo, np.random.SeedSequence(0))
    chain.restart(last_draws(earlier, chain.recipe).isel(chain=1))
    design = model._shrinkzoo.design
    series = design.series_with(design.gaps.values(chain.dump()["missing_z"]))
    # The new figures move the last months, and the ones before by less and less.
    moved = abs(series[2:30] - models.imputed(earlier)[1, -1, :28].to_numpy()) / TRUTH.std(axis=0)
    assert moved.max() < 0.05 and moved[:14].max() < 1e-3
