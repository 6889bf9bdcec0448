"""What each plot draws, read back from its axes and compared with NumPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.dates import date2num
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models import plots
from support.backtests import gaussian_backtest, varied_backtest
from support.results import known_var, pooled, var_data, varied_var
from support.sparse_cases import build


@pytest.fixture(scope="module")
def idata():
    return sparsify.savs(build(draws=20).idata)


@pytest.fixture(scope="module")
def backtest():
    return gaussian_backtest(np.random.default_rng(0).normal(size=40), {"right": (0, 1), "_wide": (0, 2)})


def titles(figure):
    return [ax.get_title() for ax in figure.axes]


def legend(figure):
    return [label.get_text() for label in figure.legends[0].get_texts()]


def edges(area):
    """The lower and upper edge of a band."""
    vertices = pd.DataFrame(area.get_paths()[0].vertices, columns=["x", "y"])
    return vertices.groupby("x")["y"].agg(["min", "max"]).to_numpy().T


def assert_band(ax, layer, draws, percent):
    np.testing.assert_allclose(ax.lines[layer].get_ydata(), np.median(draws, axis=0))
    expected = np.percentile(draws, [50 - percent / 2, 50 + percent / 2], axis=0)
    np.testing.assert_allclose(edges(ax.collections[layer]), expected)


def test_paths_draw_the_sparse_over_the_non_sparse(idata):
    figure = plots.paths(idata, coefficients=["c ~ a.L0", "a ~ x"], interval=0.8)
    assert (titles(figure), legend(figure)) == (["c ~ a.L0", "a ~ x"], ["non-sparse", "sparse"])
    for layer, group in enumerate(["posterior", "posterior_sparse"]):
        assert_band(figure.axes[1], layer, pooled(idata[group]["beta"].sel(coefficient="a ~ x")), 80)


@pytest.mark.slow
def test_of_many_paths_those_that_drift_most_are_shown(idata):
    drift = abs(idata["posterior"]["sqrt_theta"]).mean(["chain", "draw"]).to_series()
    figure = plots.paths(idata)
    assert set(titles(figure)) == set(drift.nlargest(24).index)
    assert "24 of 27" in figure.get_suptitle()
    assert titles(plots.paths(idata, equation="b")) == [
        name for name in drift.index if name.startswith("b ~")
    ]


def test_heat_maps_hold_the_inclusion_probabilities(idata):
    table, figure = sparsify.inclusion_probabilities(idata), plots.inclusion_probabilities(idata)
    columns = [label.get_text() for label in figure.axes[1].get_xticklabels()]
    for ax, part in zip(figure.axes, ["constant", "drift"], strict=False):
        rows = [label.get_text() for label in ax.get_yticklabels()]
        cells = np.ma.ndenumerate(ax.images[0].get_array())
        assert {f"{rows[i]} ~ {columns[j]}": value for (i, j), value in cells} == table[part].to_dict()


def test_volatilities_are_standard_deviations(idata):
    rounding = idata["constant_data"]["rounding_variance"].to_numpy()
    draws = np.sqrt(np.exp(pooled(idata["posterior"]["log_variance"])) + rounding)
    assert_band(plots.volatilities(idata, variables="b").axes[0], 0, draws[..., 1], 90)


def test_a_regression_is_plotted_under_the_name_of_its_response():
    idata = sparsify.savs(build("regression", tvp=False, volatility="constant").idata)
    paths = models.forecast(idata, 1, exog=np.ones((1, 3)), random_seed=0)
    assert titles(plots.volatilities(idata)) == titles(plots.forecast(paths, idata)) == ["a"]
    assert titles(plots.inclusion_probabilities(idata)) == ["Constant part", ""]


def test_a_fan_opens_from_the_last_observation_and_shows_later_outcomes():
    data = var_data()
    paths = models.forecast(known_var("reduced", data=data[:-3]), 2, random_seed=0)
    ax = plots.forecast(paths, data.to_period("Q"), variables="rate", history=4, intervals=[0.5, 0.9]).axes[0]
    np.testing.assert_array_equal(
        ax.lines[0].get_xydata().T, [date2num(data.index[-7:-1]), data["rate"][-7:-1]]
    )
    for area, percent in zip(ax.collections, [[5, 95], [25, 75]], strict=True):
        np.testing.assert_allclose(edges(area)[:, 0], data["rate"].iloc[-4])
        np.testing.assert_allclose(
            edges(area)[:, 1:], np.percentile(pooled(paths["y"])[..., 2], percent, axis=0)
        )


def test_responses_at_one_a_few_and_all_dates():
    idata, _ = varied_var("structural", dates=6, draws=10)
    responses = models.impulse_responses(idata, 3, time=slice("2003Q3", None))
    draws = pooled(responses.sel(variable="rate", shock="output"))
    pair = {"variables": "rate", "shocks": "output"}
    last = plots.impulse_responses(models.impulse_responses(idata, 3, shocks=["output", "rate"]))
    assert_band(last.axes[titles(last).index("output → rate")], 0, draws[:, -1], 68)
    few = plots.impulse_responses(responses.isel(time=[5, 0], horizon=[2, 0, 3, 1]), **pair)
    assert legend(few) == ["2003-07-01", "2004-10-01"]
    assert_band(few.axes[0], 1, draws[:, 5], 68)
    lines = plots.impulse_responses(responses, **pair).axes[0].collections[0]
    np.testing.assert_allclose(np.array(lines.get_segments())[..., 1], np.median(draws, axis=0))
    np.testing.assert_array_equal(lines.get_array(), date2num(responses["time"]))
    assert (
        last.get_suptitle()
        == "Responses to shocks of one standard deviation, by horizon\nMedians and 68% bands"
    )
    assert [len(plots.impulse_responses(responses[:, :, :k], **pair).legends) for k in (4, 5)] == [1, 0]
    undated = plots.impulse_responses(responses.isel(time=1, drop=True), interval=0.9, **pair)
    assert_band(undated.axes[0], 0, draws[:, 1], 90)


def test_of_over_36_responses_those_to_the_last_shock_are_shown():
    names = list("abcdefg")
    coords = {"chain": [0], "draw": [0, 1], "horizon": [0, 1], "variable": names, "shock": names}
    responses = xr.DataArray(np.arange(196.0).reshape(1, 2, 2, 7, 7), coords, attrs={"scale": "unit"})
    figure = plots.impulse_responses(responses)
    assert titles(figure) == [f"g → {name}" for name in names]
    assert "one unit (the last of 7 shocks)" in figure.get_suptitle()
    assert_band(figure.axes[2], 0, responses.data[0, :, :, 2, 6], 68)


def test_a_fan_of_levels_skips_the_variables_without_them_and_reads_dates_by_label():
    data = var_data()
    idata = varied_var("reduced", draws=20)[0]
    paths = models.forecast(idata, 3, levels=data[["rate"]].cumsum(), random_seed=0)
    figure = plots.forecast(paths["level"].isel(time=[2, 0, 1]).T, data.cumsum())
    assert (titles(figure), legend(figure)) == (["rate"], ["observed", "90%", "70%", "50%", "median"])
    observed, median = figure.axes[0].lines
    np.testing.assert_allclose(observed.get_ydata(), data["rate"].cumsum()[-24:])
    np.testing.assert_allclose(median.get_ydata()[1:], np.median(pooled(paths["level"])[..., 2], axis=0))
    np.testing.assert_allclose(
        plots.forecast(paths, idata).axes[1].lines[0].get_ydata(), data["S&P 500"][-24:]
    )
    np.testing.assert_allclose(
        plots.forecast(paths).axes[0].lines[0].get_ydata(), paths["y"][..., 0].median(["chain", "draw"])
    )
    for arguments, message in (
        ((paths["level"], idata), "pass their table"),
        ((paths, data.reset_index(drop=True)), "both have dates"),
        ((paths, data[["rate"]]), "names 'output'"),
    ):
        with pytest.raises(ValueError, match=message):
            plots.forecast(*arguments)


def test_plots_of_a_backtest_show_the_cell_asked_for_in_any_order():
    result, cell = varied_backtest(), {"horizon": 3, "variable": "a"}
    shuffled = result.isel(
        origin=np.random.default_rng(0).permutation(40), horizon=[1, 0], variable=[2, 0, 1]
    )
    shuffled = shuffled.transpose(*list(result.dims)[::-1])
    own = result.sel(cell)
    ax = plots.log_bayes_factors(shuffled, {"bvar": "ar"}, **cell).axes[0]
    expected = (own["log_score"][2] - own["log_score"][1]).cumsum()
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [np.arange(3, 43), expected])
    assert ax.get_title() == "a log score, horizon 3"
    ax = plots.model_weights(shuffled, among=["bvar", "tvp"], forgetting=0.9, **cell).axes[0]
    expected = models.model_weights(result, among=["bvar", "tvp"], forgetting=0.9, **cell)["bvar"]
    np.testing.assert_allclose(edges(ax.collections[0])[1], expected)
    figure = plots.model_weights(shuffled)
    assert (titles(figure), figure.get_suptitle()[-4:]) == (["joint log score, horizon 1"], "0.99")
    figure = plots.pits(shuffled, horizon=3, variables="a", among="ar")
    u, height = figure.axes[0].lines[0].get_xydata()[2::2].T
    np.testing.assert_allclose([u, u + height], [np.sort(own["pit"][1]), np.arange(1, 41) / 40])
    assert (titles(figure), legend(figure)) == (["a"], ["ar"])
    band = plots.pits(shuffled, variables="a").axes[0].patches[0]
    heights = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    # The tabled 5% critical value for 40 observations.
    np.testing.assert_allclose([heights.min(), heights.max()], [-0.2101, 0.2101], atol=1e-4)


def test_bayes_factors_and_weights(backtest):
    observed = backtest["observed"].to_numpy().ravel()
    evidence = np.cumsum(stats.norm.logpdf(observed, scale=2) - stats.norm.logpdf(observed))
    figure = plots.log_bayes_factors(backtest, "right")
    np.testing.assert_allclose(figure.axes[0].lines[legend(figure).index("_wide")].get_ydata(), evidence)
    figure = plots.model_weights(backtest, forgetting=1)
    assert legend(figure) == ["right", "_wide"]
    np.testing.assert_allclose(edges(figure.axes[0].collections[0])[1, 1:], 1 / (1 + np.exp(evidence[:-1])))


def test_the_height_of_a_pit_line_is_the_kolmogorov_smirnov_statistic(backtest):
    figure = plots.pits(backtest)
    expected = stats.kstest(backtest["observed"].to_numpy().ravel() / 2, "norm").statistic
    assert np.abs(figure.axes[0].lines[1].get_ydata()).max() == pytest.approx(expected)
    assert "95% band" in legend(figure)
    overlapping = gaussian_backtest(np.linspace(-1, 1, 20), {"right": (0, 1)}, horizon=4)
    assert legend(plots.pits(overlapping)) == ["right"]


def test_names_stay_text_and_dates_are_years():
    idata = known_var("structural", data=var_data().set_axis(["US$^_ per A$", "S&P 500", "_rate"], axis=1))
    figure = plots.forecast(models.forecast(idata, 8, random_seed=0), idata)
    # Read as mathematics, the first name would fail to draw.
    figure.canvas.draw()
    assert titles(figure) == [r"US\$^_ per A\$", "S&P 500", "_rate"]
    assert "2004" in [label.get_text() for label in figure.axes[0].get_xticklabels()]


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda: plots.paths(build(keep_paths=False).idata), "keep_paths=True"),
        (lambda: plots.volatilities(build(keep_paths=False).idata), "keep_paths=True"),
        (lambda: plots.paths(build(tvp=False).idata), "constant"),
        (lambda: plots.paths(build().idata, equation="z"), "equation names 'z'"),
        (lambda: plots.inclusion_probabilities(build().idata), "sparsify.savs"),
        (lambda: plots.volatilities(known_var("conjugate")), "constant covariance"),
        (lambda: plots.forecast(build().idata), "models.forecast"),
        (lambda: plots.impulse_responses(build().idata), "models.impulse_responses"),
        (lambda: plots.pits(build().idata), "models.backtest"),
    ],
)
def test_refusals(plot, message):
    with pytest.raises((ValueError, TypeError), match=message):
        plot()


def test_a_fan_chart_marks_the_conditions_on_what_it_shows():
    levels = var_data().cumsum()
    conditions = [
        models.Condition("rate", 7.0, "2005Q2", sd=0.5),
        models.Condition("rate", 26.0, "2005", aggregate="sum"),
        models.Condition("output", levels["output"].iloc[-1] + 1, "2005Q3", level=True),
    ]
    paths = models.forecast(known_var("reduced"), 4, conditions=conditions, levels=levels, random_seed=1)
    figure, dates = plots.forecast(paths), date2num(paths["time"])
    assert [len(ax.containers) for ax in figure.axes] == [0, 0, 2] and legend(figure)[-1] == "condition"
    soft, total = figure.axes[2].containers
    np.testing.assert_allclose(soft[2][0].get_segments()[0], [[dates[1], 6.5], [dates[1], 7.5]])
    np.testing.assert_allclose(total[0].get_xydata(), [[dates[0], 6.5], [dates[3], 6.5]])
    assert [len(ax.containers) for ax in plots.forecast(paths, levels, level=True).axes] == [1, 0, 0]
    assert len(plots.forecast(paths.sel(variable="rate")).axes[0].containers) == 2
