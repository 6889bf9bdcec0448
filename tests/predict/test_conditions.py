"""Conditional forecasts against Gaussian algebra, a Kalman smoother and weighted plain simulation."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.statespace.mlemodel import MLEModel

from shrinkzoo import models
from shrinkzoo.models import Condition
from shrinkzoo.models.compat import get_group, make_result, set_group
from shrinkzoo.models.predict import restricted, selection
from shrinkzoo.models.results.fit import Fit
from support.fits import fit, short_runs
from support.results import (
    COVARIANCE,
    FORMS,
    INTERCEPT,
    LAGS,
    NAMES,
    known_var,
    moving_model,
    pooled,
    simulate_plainly,
    var_data,
    varied_var,
)

STEPS, COUNT = 6, 10_000
DATES = pd.date_range("2005-01-01", periods=STEPS, freq="QS")
any_plausibility = pytest.mark.filterwarnings("ignore:The model finds these conditions implausible")


def stacked(intercept=INTERCEPT, lags=LAGS, errors=COVARIANCE):
    """Mean and covariance of the whole future, from H y = c + e."""
    H = np.eye(3 * (STEPS + 2)) - sum(np.kron(np.eye(STEPS + 2, k=-p), lags[p - 1]) for p in (1, 2))
    inverse = np.linalg.inv(H[6:, 6:])
    mean = inverse @ (np.tile(intercept, STEPS) - H[6:, :6] @ var_data().to_numpy()[-2:].ravel())
    return mean, inverse @ np.kron(np.eye(STEPS), errors) @ inverse.T


def conditioned(mean, covariance, C, f, sd=0.0):
    gain = covariance @ C.T @ np.linalg.inv(C @ covariance @ C.T)
    return mean + gain @ (f - C @ mean), covariance - gain @ C @ covariance + gain * np.square(sd) @ gain.T


def assert_gaussian(y, mean, covariance):
    y = y.reshape(len(y), -1) - mean
    variances, vectors = np.linalg.eigh(covariance)
    free = variances > 1e-9
    np.testing.assert_allclose(y @ vectors[:, ~free], 0, atol=1e-7)
    white = y @ vectors[:, free] / np.sqrt(variances[free])
    assert np.abs(white.mean(axis=0)).max() < 4.5 / np.sqrt(len(y))
    assert np.abs(np.cov(white.T) - np.eye(free.sum())).max() < 4.5 * np.sqrt(2 / len(y))


def scattered():
    table = pd.DataFrame(np.nan, DATES, NAMES)
    centre = stacked()[0].reshape(STEPS, 3)
    for step, i, shift in [(0, 2, 0.5), (2, 0, -1.0), (2, 2, 1.0), (4, 1, 2.0)]:
        table.iloc[step, i] = centre[step, i] + shift
    return table


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_hard_conditions_match_dense_conditioning_and_the_kalman_smoother(form):
    table, idata = scattered(), known_var(form, order=(2, 0, 1), draws=COUNT // 2)
    paths = models.forecast(idata, STEPS, conditions=table, random_seed=1)
    y, values = pooled(paths["y"].sel(variable=NAMES)), table.to_numpy().ravel()
    C, f = np.eye(3 * STEPS)[~np.isnan(values)], values[~np.isnan(values)]
    mean, covariance = stacked()
    assert_gaussian(y, *conditioned(mean, covariance, C, f))

    distance = (f - C @ mean) @ np.linalg.solve(C @ covariance @ C.T, f - C @ mean)
    assert paths.attrs["plausibility"] == pytest.approx(stats.chi2.sf(distance, 4))
    assert paths.attrs["effective_draws"] == COUNT
    ranks = stats.norm.cdf(f, C @ mean, np.sqrt(np.diag(C @ covariance @ C.T)))
    np.testing.assert_allclose(paths["condition_rank"], ranks[[1, 3, 0, 2]])

    kalman, companion = MLEModel(table.to_numpy(), 6, k_posdef=3), np.block([[*LAGS], [np.eye(3, 6)]])
    kalman["design"], kalman["selection"], kalman["transition"] = np.eye(3, 6), np.eye(6, 3), companion
    kalman["state_cov"], kalman["state_intercept"] = COVARIANCE, np.pad(INTERCEPT, (0, 3))
    start = np.pad(INTERCEPT, (0, 3)) + companion @ var_data().to_numpy()[[-1, -2]].ravel()
    kalman.initialize_known(start, np.pad(COVARIANCE, (0, 3)))
    smoothed = kalman.ssm.smooth()
    for step in range(STEPS):
        state, variance = smoothed.smoothed_state[:3, step], smoothed.smoothed_state_cov[:3, :3, step]
        assert_gaussian(y[:, step], state, variance)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_soft_conditions_means_and_sums_hold_jointly(form):
    mean, covariance = stacked()
    C = np.zeros((4, STEPS, 3))
    C[0, :2, 0], C[1, 1:5, 1], C[2, 3, 2], C[3, 0, 2] = 0.25, 1, 1, 1
    f, sd = C.reshape(4, -1) @ mean + [0.3, -2.0, 0.5, 0.2], [0.0, 0.7, 1.5, 0.1]
    seen = var_data()["output"][-2:].sum() / 4
    conditions = [
        Condition("output", f[0] + seen, slice("2004Q3", "2005Q2"), aggregate="mean"),
        Condition("S&P 500", f[1], DATES[1:5], aggregate="sum", sd=0.7),
        Condition("rate", f[2:], ["2005Q4", "2005Q1"], sd=sd[2:]),
    ]
    paths = models.forecast(known_var(form, draws=COUNT // 2), STEPS, conditions=conditions, random_seed=2)
    assert_gaussian(pooled(paths["y"]), *conditioned(mean, covariance, C.reshape(4, -1), f, sd))


@any_plausibility
@pytest.mark.parametrize("form", FORMS)
def test_each_draw_is_conditioned_under_its_own_parameters(form, monkeypatch):
    monkeypatch.setattr(restricted, "_CHUNK", 250)
    monkeypatch.setattr(selection, "log_density", lambda root, white: np.zeros(len(white)))  # Keeps all.
    (idata, truth), table = varied_var(form), scattered()
    free, bound = (
        pooled(models.forecast(idata, STEPS, conditions=given, random_seed=3)["y"]).reshape(len(truth), -1)
        for given in (None, table)
    )
    values = table.to_numpy().ravel()
    C, f = np.eye(3 * STEPS)[~np.isnan(values)], values[~np.isnan(values)]
    for s, (parameters,) in enumerate(truth):
        np.testing.assert_allclose(
            bound[s], conditioned(free[s], stacked(*parameters)[1], C, f)[0], atol=1e-8
        )


@any_plausibility
@pytest.mark.parametrize("form", FORMS)
def test_draws_are_taken_as_often_as_they_predict_the_conditions(form):
    (idata, truth), table = varied_var(form, draws=20), scattered().iloc[:1]
    source = pooled(models.forecast(idata, STEPS, conditions=table, random_seed=3)["source_draw"])
    laws = [stacked(*parameters) for (parameters,) in truth]
    heights = np.array([stats.norm.pdf(table.iloc[0, 2], m[2], np.sqrt(v[2, 2])) for m, v in laws])
    assert np.abs(np.bincount(source, minlength=40) - heights / heights.mean()).max() < 1


def distance_from_selection(idata, free, **options):
    """The largest |z| in means and absolute deviations, between conditioning and selecting from free paths.

    The event is that the last variable lies near its 97.5% quantile at the second of three steps.
    """
    free = free.reshape(len(free), 3, -1)
    near = free[np.argsort(free[:, 1, -1])[-len(free) * 3 // 100 : -len(free) // 50]]
    name, values = Fit(idata).design.variables[-1], near[:, 1, -1]
    condition = Condition(name, [np.nan, values.mean()], sd=values.std())
    paths = models.forecast(idata, 3, conditions=condition, random_seed=1, **options)
    assert paths["condition_rank"].item() == pytest.approx(0.975, abs=0.005)
    others = np.arange(near[0].size) != 2 * near.shape[2] - 1
    both = [y.reshape(len(y), -1)[:, others] for y in (pooled(paths["y"]), near)]
    features = [np.hstack([y, np.abs(y - np.median(both[1], axis=0))]) for y in both]
    return np.abs(stats.ttest_ind(*features, equal_var=False).statistic).max()


def ignore_the_conditions_density(monkeypatch):
    monkeypatch.setattr(selection, "log_density", lambda root, white: np.zeros(len(white)))
    monkeypatch.setattr(selection.Selection, "_for_own_targets", lambda self: np.arange(self.draws.count))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "volatility", "drift"),
    [("structural", "stochastic", 0.05), ("reduced", "constant", 0.15), ("regression", "random_walk", 0.0)],
)
def test_conditions_inform_volatilities_and_coefficients(form, volatility, drift, monkeypatch):
    idata, exog = moving_model(form, volatility, drift=drift, draws=1500)
    free = simulate_plainly(idata, exog[:3], 300_000, np.random.default_rng(2))
    assert distance_from_selection(idata, free, exog=exog) < 4.5
    ignore_the_conditions_density(monkeypatch)
    assert distance_from_selection(idata, free, exog=exog) > 4.5


@pytest.mark.slow
@short_runs
@pytest.mark.parametrize("errors", [models.HeavyTails(3.0), models.Outliers()])
def test_conditions_inform_future_outliers(errors, monkeypatch):
    idata = fit(models.var(var_data(), 1, errors=errors, volatility=models.ConstantVariance()))
    posterior = get_group(idata, "posterior")

    def repeat_one_draw(count):
        set_group(
            idata, "posterior", posterior.isel(chain=[0], draw=[0] * count).assign_coords(draw=range(count))
        )
        return idata

    free = pooled(models.forecast(repeat_one_draw(300_000), 3, random_seed=2)["y"])
    assert distance_from_selection(repeat_one_draw(3000), free) < 4.5
    ignore_the_conditions_density(monkeypatch)
    assert distance_from_selection(idata, free) > 4.5


@any_plausibility
@pytest.mark.parametrize(
    ("sweeps", "message"), [(4, r"few effective draws, \d+ of 200"), (40, "hard to meet")]
)
def test_too_few_sweeps_are_warned_of(sweeps, message):
    idata, exog = moving_model("structural", "stochastic", draws=100)
    with pytest.warns(UserWarning, match=message):
        models.forecast(
            idata, 4, exog=exog, conditions={"rate": [3.0, 0, 3, 0]}, sweeps=sweeps, random_seed=1
        )


def in_levels():
    """The fitted series as a growth rate, a second difference and a simple growth rate."""
    data = var_data()
    columns = [np.exp(data["output"].cumsum() / 400), data["S&P 500"].cumsum().cumsum()]
    return pd.concat([*columns, (1 + data["rate"] / 100).cumprod()], axis=1)


@any_plausibility
def test_conditions_on_levels():
    levels, idata = in_levels(), known_var("reduced", draws=COUNT // 2)
    now, index = levels.iloc[-1], levels["S&P 500"]
    conditions = [
        Condition("output", 1.01 * now["output"], "2005Q2", level=True),
        Condition("output", 1.02 * now["output"], "2006Q1", level=True, sd=0.3 * now["output"]),
        Condition("S&P 500", now["S&P 500"] + 7, slice("2004Q4", "2005Q3"), aggregate="mean", level=True),
    ]
    level = pooled(
        models.forecast(idata, STEPS, conditions=conditions, levels=levels, random_seed=1)["level"]
    )
    np.testing.assert_allclose(level[:, 1, 0], 1.01 * now["output"])
    soft = level[:, 4, 0] / now["output"]
    assert (soft.mean(), soft.std()) == pytest.approx((1.02, 0.3), abs=4.5 * 0.3 / np.sqrt(COUNT))
    np.testing.assert_allclose((index.iloc[-1] + level[:, :3, 1].sum(axis=1)) / 4, now["S&P 500"] + 7)


@pytest.mark.slow
def test_any_way_of_writing_a_table_gives_the_same_paths():
    idata, table = known_var("structural"), scattered()
    ways = [
        table.to_period("Q"),
        table.set_axis(table.index + pd.offsets.QuarterEnd()),
        table.dropna(how="all").iloc[::-1, ::-1],
        table.set_axis(table.index.to_period("Q").astype(str)),
        table.tz_localize("Europe/Vienna"),
        table.to_numpy(),
        table.reset_index(drop=True)[:5],
        table.reindex(pd.date_range(DATES[0], periods=12, freq="QS")),
        pd.concat([var_data(), table]),
        {name: column.dropna().to_dict() for name, column in table.items()},
        [table["rate"], table.drop(columns="rate")],
        [table, Condition("rate", table["rate"].iloc[[0, 2]].sum(), DATES[[0, 2]], aggregate="sum")],
    ]
    expected = models.forecast(idata, STEPS, conditions=table, random_seed=1)["y"]
    for way in ways:
        xr.testing.assert_allclose(
            models.forecast(idata, STEPS, conditions=way, random_seed=1)["y"], expected
        )
    free = models.forecast(idata, STEPS, random_seed=1)
    for nothing in (table * np.nan, []):
        xr.testing.assert_identical(models.forecast(idata, STEPS, conditions=nothing, random_seed=1), free)


@any_plausibility
def test_labels_follow_a_fiscal_calendar():
    data = var_data().set_axis(pd.period_range("1990Q1", periods=60, freq="Q-SEP"))
    idata, second = known_var("reduced", data=data), pd.Period("2005Q2", "Q-SEP")
    for conditions in (
        Condition("rate", 7.0, "2005Q2"),
        Condition("rate", 7.0, "2005-02-15"),
        pd.DataFrame({"rate": [7.0]}, [second]),
    ):
        paths = models.forecast(idata, 4, conditions=conditions, random_seed=1)
        np.testing.assert_allclose(paths["y"].sel(variable="rate", time=second.start_time), 7.0)
        assert paths["condition"].item() == "rate = 7 (2005Q2)"
        assert paths["condition_first"].to_numpy() == second.start_time


def test_a_model_without_dates_takes_steps_or_its_own_row_numbers():
    idata = known_var("reduced", data=var_data().reset_index(drop=True))
    for conditions in (
        {"rate": [np.nan, 7.0]},
        pd.DataFrame({"rate": [7.0]}, [61]),
        Condition("rate", 7.0, 61),
    ):
        paths = models.forecast(idata, 3, conditions=conditions, random_seed=1)
        np.testing.assert_allclose(paths["y"].sel(variable="rate", time=61), 7.0)


@pytest.mark.slow
@any_plausibility
@pytest.mark.filterwarnings("ignore:The conditions (leave few|are hard)")
@settings(max_examples=10)
@given(st.lists(st.booleans(), min_size=12, max_size=12).filter(any), st.sampled_from(FORMS[:-1]))
def test_any_pattern_is_met_under_drift_and_volatility(pattern, form):
    idata, exog = moving_model(form, "stochastic")
    posterior = get_group(idata, "posterior")
    idata["posterior_sparse"] = posterior.assign(
        sqrt_theta=posterior["sqrt_theta"] * (np.arange(posterior.sizes["coefficient"]) % 2)
    )
    table = models.forecast(idata, 4, exog=exog, random_seed=1)["y"][0, 0].to_pandas()
    table = table.where(np.reshape(pattern, (4, 3)))
    y = models.forecast(
        idata, 4, exog=exog, conditions=table, group="posterior_sparse", sweeps=8, random_seed=2
    )["y"]
    np.testing.assert_allclose(np.nan_to_num(y - table.to_numpy()), 0, atol=1e-8)
    assert np.isfinite(y).all() and (pooled(y).std(axis=0)[table.isna()] > 1e-4).all()


@any_plausibility
def test_the_diagnostics_leave_out_dropped_draws_and_the_result_can_be_stored(tmp_path):
    idata, table = known_var("correlation"), scattered()
    expected = models.forecast(idata, STEPS, conditions=table).attrs["plausibility"]
    get_group(idata, "posterior")["beta"].values[1, 2] *= 3
    paths = models.forecast(idata, STEPS, conditions=table, drop_explosive=True)
    assert paths.sizes["draw"] == 9 and paths.attrs["plausibility"] == pytest.approx(expected)
    paths.to_netcdf(tmp_path / "paths.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "paths.nc", engine="h5netcdf"), paths)


def test_an_implausible_condition_is_named():
    with pytest.warns(UserWarning, match=r"implausible.*rate = 40 \(2005-04-01\), with 100.0%"):
        models.forecast(known_var("reduced"), 4, conditions={"output": [0.0, 0.0], "rate": [np.nan, 40]})


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (lambda: {"Rate": [1.0]}, "names 'Rate', which is not among"),
        (lambda: {"rate": [1.0] * 4}, "reaches beyond 2005-07-01.*more steps"),
        (lambda: {"rate": ["high"]}, "holds text"),
        (lambda: {"rate": [np.inf]}, "is infinite"),
        (lambda: {"rate": {"2005": 1.0}}, "holds several dates"),
        (
            lambda: {"rate": {pd.Timestamp("2007-03-31"): 1.0}},
            "none of the forecast's, which run from 2005-01-01",
        ),
        (
            lambda: pd.Series(1.0, pd.period_range("2005-03", periods=2, freq="M"), name="rate"),
            "1 month apart",
        ),
        (lambda: {"rate": {"2005-01": 1.0, "2005-02": 1.0}}, "several rows for 2005-01-01"),
        (lambda: pd.Series(1.0, pd.period_range("2005", periods=1, freq="Y"), name="rate"), "several dates"),
        (lambda: {"rate": {1: 1.0, 2: 1.0}}, "none of the forecast's"),
        (lambda: var_data(), "no value after the sample"),
        (lambda: Condition("rate", 1.0, "2004Q4"), "lies in the sample.*contradicts its data"),
        (lambda: Condition("rate", 1.0, "2005", aggregate="mean"), "reaches beyond"),
        (lambda: Condition("rate", 1.0, slice("2005Q2", "2005Q1")), "at least one date"),
        (lambda: Condition("rate", 1.0, ["2005Q1", "2005-01-01"], aggregate="sum"), "none twice"),
        (lambda: Condition("rate", [1.0, 2.0], "2005Q1"), "2 values for 1 dates"),
        (lambda: Condition("rate", 1.0, sd=[1, 2]), "2 sds for 3 dates"),
        (lambda: Condition("rate", 1.0, sd=-1), "not negative"),
        (lambda: Condition("rate", "1"), "must be a number"),
        (lambda: Condition("rate", 1.0, aggregate="average"), "'mean', 'sum' or None"),
        (lambda: Condition("rate", [1.0, 2.0], aggregate="sum"), "one value and one sd"),
        (lambda: Condition("rate", scattered()["rate"], "2005"), "dates of its own"),
        (lambda: Condition("rate", 1.0, sd=pd.Series(1.0, DATES)), "sd has dates"),
        (lambda: Condition("rate", 1.0, level=True), "not linear"),
        (lambda: Condition("output", 1.0, aggregate="mean", level=True), "not linear"),
        (lambda: Condition("output", -1.0, level=True), "must be positive"),
        (lambda: Condition("S&P 500", 1.0, level=True), "needs that series in levels"),
        (
            lambda: [Condition("rate", 1.0), Condition("rate", 4.0, aggregate="sum")],
            r"sum of rate = 4.*contra",
        ),
        (lambda: [Condition("rate", 1.0, sd=1), Condition("rate", [1.0])], "cannot have an sd of its own"),
    ],
)
def test_bad_conditions_are_refused(conditions, message):
    with pytest.raises((ValueError, TypeError), match=message):
        models.forecast(
            known_var("reduced"), 3, conditions=conditions(), levels=in_levels()[["output", "rate"]]
        )


@short_runs
def test_a_regression_without_paths_takes_conditions_and_shows_them():
    idata = fit(models.tvp_regression(var_data()["rate"], drift_prior=models.Ridge(0.05)), keep_paths=False)
    total = var_data()["rate"][-2:].sum()
    target = Condition("rate", total, DATES[:2], aggregate="sum")
    paths = models.forecast(idata, 3, conditions=target, progressbar=False, random_seed=1)
    np.testing.assert_allclose(paths["y"][..., :2].sum("time"), total)
    figure = models.plots.forecast(paths, idata)
    np.testing.assert_allclose(figure.axes[0].containers[0][0].get_ydata().astype(float), [total / 2] * 2)
    plt.close(figure)


def test_a_model_of_your_own_takes_no_conditions():
    constant = xr.Dataset({"x": 0}, attrs={"shrinkzoo_format": 1, "kind": "components", "components": "[]"})
    with pytest.raises(ValueError, match=r"conditions, identification.* are for the builders' models"):
        models.forecast(make_result({"model_data": constant}), 2, conditions=Condition("rate", 1.0))
