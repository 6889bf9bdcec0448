"""Where the data lack a value, the fan chart shows its draws."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num

from shrinkzoo import models
from shrinkzoo.models.compat import group_names
from support.fits import fit, short_runs, small_data
from support.gaps import WEIGHTS, gappy, takes_gaps
from support.results import pooled, var_data

pytestmark = [takes_gaps, short_runs, pytest.mark.filterwarnings("ignore:At step")]
# To April 2003. The quarterly y1 lacks 2000Q4 and 2003Q1. y2 lacks July and August 2000, and its end.
DATA, KNOWN = gappy(var_data(40).to_numpy() * [1.0, 30.0, 0.1], "growth")
DATA.iloc[-1, 2] = KNOWN["levels"].iloc[-1] = np.nan


@pytest.fixture(scope="module")
def idata():
    return fit(models.var(DATA, 2, prior=models.Ridge(0.2), volatility=models.ConstantVariance(), **KNOWN))


def fan(paths, data, name, **options):
    """The lower edge, median and upper edge of the 90% band, and the observed line, by Matplotlib's dates."""
    ax = models.plots.forecast(paths, data, variables=name, **{"history": 36} | options).axes[0]
    vertices = pd.DataFrame(np.vstack([path.vertices for path in ax.collections[0].get_paths()]))
    observed, median = (pd.Series(*line.get_xydata().T[::-1]) for line in ax.lines[:2])
    edges = vertices.groupby(0)[1]
    return pd.concat([edges.min(), median.dropna(), edges.max()], axis=1), observed


def day(month):
    return date2num(pd.Timestamp(month))


def missing(idata, name):
    """The draws of a series by month, from the posterior's own list of missing values."""
    return pd.DataFrame(pooled(models.imputed(idata, variables=name))[..., 0], columns=DATA.index[2:])


def assert_shows(bands, month, draws):
    np.testing.assert_allclose(bands.loc[day(month)], np.percentile(draws, [5, 50, 95]))


@pytest.mark.parametrize("steps", [1, 5])  # No quarter ends within the first.
def test_an_unpublished_quarter_has_its_nowcast(idata, steps):
    paths, months = models.forecast(idata, steps, random_seed=1), missing(idata, "y1")
    for given in (paths, *[paths["aggregate"]] * (steps > 1)):
        bands, observed = fan(given, idata, "y1")
        for month in ("2000-12", "2003-03"):
            assert_shows(bands, month, months.loc[:, :month].iloc[:, -5:] @ WEIGHTS["growth"])
        ends = ["2000-09", "2000-12", "2001-03", "2002-12", "2003-03", *["2003-06", "2003-09"] * (steps > 1)]
        assert sorted(bands.index) == list(map(day, ends))
        for month in ("2000-09", "2001-03", "2002-12"):
            assert_shows(bands, month, [DATA.loc[month, "y1"]])
        assert np.isnan(observed[day("2000-12")])


def test_holes_and_ragged_ends_of_monthly_series(idata):
    paths = models.forecast(idata, 2, random_seed=1)
    for given in (paths, paths["y"]):
        for name, months in {"y0": ["2003-03", "2003-04"], "y2": ["2000-07", "2000-08", "2003-04"]}.items():
            bands, _ = fan(given, idata, name)
            for month in months:
                assert_shows(bands, month, missing(idata, name)[month])
            assert_shows(bands, "2003-06", pooled(paths["y"].sel(variable=name))[:, 1])
    assert fan(paths, idata, "y2", history=6)[0].index.min() == day("2003-03")
    assert fan(paths, idata, "y2", history=0)[0].index.min() == day("2003-05")
    # The array y has the quarterly series by month, and so has its history.
    assert_shows(fan(paths["y"], idata, "y1")[0], "2002-02", missing(idata, "y1")["2002-02"])


def test_a_table_does_as_well_as_the_fit(idata):
    for steps in (1, 5):
        paths = models.forecast(idata, steps, random_seed=1)
        for name in DATA:
            pd.testing.assert_frame_equal(fan(paths, DATA, name)[0], fan(paths, idata, name)[0])


def test_missing_levels_follow_from_each_draws_growth(idata):
    levels, growth = KNOWN["levels"], missing(idata, "y2")
    bands, _ = fan(models.forecast(idata, 2, levels=levels, random_seed=1), levels, "y2", level=True)
    for before, month in [("2000-06", "2000-07"), ("2003-03", "2003-04")]:
        assert_shows(bands, month, levels.loc[before, "y2"] * np.exp(growth[month] / 100))
    assert_shows(bands, "2000-08", [levels.loc["2000-08", "y2"]])


@pytest.mark.filterwarnings("ignore:The conditions|The model finds")
def test_under_conditions_the_nowcast_is_the_one_that_the_paths_continue(idata):
    paths = models.forecast(
        idata, 2, conditions=models.Condition("y0", 3.0, "2003-05"), progressbar=False, random_seed=1
    )
    last = paths["missing"].isel(gap=(paths["gap_variable"] == "y0").data).isel(gap=-1)
    assert_shows(fan(paths, idata, "y0")[0], "2003-04", last)


def test_a_regressions_missing_responses_are_predicted():
    data = small_data()
    y = data["b"].mask(np.isin(np.arange(30), [20, 29]))
    idata = fit(models.regression(y, data[["a"]], volatility=models.ConstantVariance()), draws=1000, thin=1)
    bands, _ = fan(models.forecast(idata, 1, exog=[0.0], random_seed=1), idata, "b")
    assert "posterior_predictive" not in group_names(idata)
    beta, log_variance = (pooled(idata["posterior"][name]) for name in ("beta", "log_variance"))
    sd, rng = np.exp(log_variance[:, 0] / 2), np.random.default_rng(0)
    for row in (20, 29):
        draws = beta @ [1.0, data["a"].iloc[row]] + sd * rng.normal(size=(50, len(sd)))
        found = bands.loc[date2num(data.index[row].to_timestamp())]
        # Four standard errors of a 5% quantile of 2,000 draws.
        np.testing.assert_allclose(found, np.percentile(draws, [5, 50, 95]), atol=0.19 * draws.std())
