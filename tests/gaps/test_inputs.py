"""What the builders say of gaps, and what they refuse."""

import numpy as np
import pandas as pd
import pytest

from shrinkzoo import models
from support.gaps import gappy, takes_gaps
from support.results import var_data

TRUTH = var_data(40).to_numpy()
DATA, KNOWN = gappy(TRUTH, "growth")


def notice(*arguments, **options):
    with pytest.warns(UserWarning) as caught:
        models.var(*arguments, **options)
    (only,) = caught
    assert only.filename == __file__
    return str(only.message)


def test_one_warning_gives_the_count_and_what_is_lost():
    data, known = gappy(TRUTH)
    message = notice(data, 2, **known)
    assert message.startswith("data has 9 missing values (5 of 'y0', 2 of 'y1', 2 of 'y2')")
    assert "lost" not in message and "aggregate" not in message
    assert "holes in 'y2' come from differences" in notice(data, 2)
    assert "'y1' are taken as those of their own dates" in notice(DATA, 2, levels=KNOWN["levels"])
    assert "figure of 'y1' at 2000-06-01 is not used" in notice(DATA[3:], 2, **KNOWN)


def test_a_long_stretch_is_named():
    data = var_data(80)
    data.iloc[:23, 0] = data.iloc[-24:, 2] = np.nan
    assert "Long stretches of 'rate' rest" in notice(data, 1)


def test_a_level_of_simple_growth_rates_is_said_to_be_lost():
    levels = pd.DataFrame(np.exp(TRUTH.cumsum(axis=0) / 100)).add_prefix("y")
    levels.iloc[9, 1] = np.nan
    growth = (levels / levels.shift() - 1)[1:]
    assert "holes in 'y1'" in notice(growth, 1, levels=levels)


def test_levels_change_nothing_in_complete_data():
    levels = models.datasets.us_macro(transform=False)
    assert models.var(models.datasets.us_macro(), 1, levels=levels)._shrinkzoo.design.gaps is None


def changed(column, rows, value):
    data = DATA.copy()
    data.iloc[rows, column] = value
    return data


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed(0, slice(9, None), np.nan), {}, "Column 'y0' of data has too few rows: 6 with values"),
        (changed(0, slice(None), np.nan), {}, "Column 'y0' of data has too few rows: 0"),
        (changed(0, 5, np.inf), {}, "'y0' of data is infinite at 2000-06-01"),
        (changed(0, slice(3, -2), 1.0), {}, "'y0' of data is constant"),
        (changed(2, 20, np.nan), {}, "'y2' is missing in data at 2001-09-01, but follows from levels"),
        (DATA.assign(y3=DATA["y0"]), {}, "'y3' of data is a copy of 'y0'"),
        (DATA.assign(y1=DATA["y1"].ffill()), {}, "one value a period.* from 2000-06-01 on"),
        (
            DATA.assign(y1=DATA["y1"].shift(-2)),
            {},
            "at 2000-04-01, which is not the last date of its 3 months",
        ),
        (DATA, {"aggregate": {"gdp": "growth"}}, r"aggregate names \['gdp'\]"),
        (DATA, {"aggregate": {"y1": "flow"}}, r"aggregate\['y1'\] must be one of"),
        (DATA, {"aggregate": "y1"}, "aggregate must be a mapping"),
        (DATA, {"levels": DATA[["y1"]]}, "'y1' is an aggregate, and has no level"),
        (DATA, {"levels": KNOWN["levels"] + np.arange(41)[:, None]}, "No transformation turns column 'y2'"),
        (DATA, {"levels": None, "transformations": {"y2": 5}}, "transformations needs levels"),
        (DATA, {"exog": DATA[["y0"]].add_prefix("x")}, "'xy0' of exog is missing at 2000-03-01"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_input_is_refused_by_name(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        models.tvp_var(data, 2, **KNOWN | options)


def test_the_conjugate_var_names_the_builders_that_take_gaps():
    with pytest.raises(ValueError, match=r"'y0' of data is missing at 2000-01-01.*models\.var"):
        models.conjugate_var(DATA, 2)


@takes_gaps
def test_an_identity_is_refused_though_its_series_have_gaps():
    data = gappy(var_data(80).to_numpy())[0]
    data["total"] = data["y0"] + data["y1"]
    with pytest.raises(ValueError, match="'total' is an exact linear combination of 'y0', 'y1'"):
        models.var(data, 1)


@takes_gaps
@pytest.mark.parametrize("standardize", [True, "residuals"])
def test_the_scales_are_near_those_of_the_whole_series(standardize):
    """For a trend that starts late, a quarterly mean of one, and growth rates."""
    walks = (0.3 + np.random.default_rng(0).normal(size=(600, 3))).cumsum(axis=0)
    whole = pd.DataFrame(np.c_[walks[:, :2], np.diff(walks[:, 2], prepend=0)] * [1, 30, 0.1]).add_prefix("y")
    growth = whole["y2"].rolling(3).sum().rolling(3).mean()
    data = pd.DataFrame(
        {"y0": whole["y0"][200:], "y1": whole["y1"].rolling(3).mean()[2::3], "y2": growth[2::3]}
    )
    options = {"standardize": standardize, "own_lag_mean": {"y0": 1, "y1": 1}}
    ours = models.var(data.reindex(whole.index), 2, aggregate={"y1": "mean", "y2": "growth"}, **options)
    theirs = models.var(whole, 2, **options)
    np.testing.assert_allclose(ours._shrinkzoo.design.y_scale, theirs._shrinkzoo.design.y_scale, rtol=0.25)


@takes_gaps
@pytest.mark.parametrize("freq", ["Q-MAR", "Q-JUN", "Q-SEP", "Q-DEC"])
def test_a_yearly_figure_stands_at_the_end_of_the_datas_own_year(freq):
    index = pd.period_range("1990Q1", periods=60, freq=freq)
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 2)), index, ["a", "b"])
    models.var(data.assign(b=data["b"].where(index.quarter == 4)), 1, aggregate={"b": "mean"})
    with pytest.raises(ValueError, match="not the last date of its 12 months"):
        models.var(data.assign(b=data["b"].where(index.quarter == 1)), 1, aggregate={"b": "mean"})
