import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from shrinkzoo import models
from shrinkzoo.models.data import regression_design
from shrinkzoo.models.data.inputs import as_table
from support.designs import var_design

QUARTERS = pd.period_range("2000Q1", periods=12, freq="Q")
VALUES = np.random.default_rng(0).integers(-50, 50, (12, 3)).astype(float)
NAMES = ("gdp", "S&P 500", "rate")
DATA = pd.DataFrame(VALUES, QUARTERS, NAMES)
DATED = DATA.to_timestamp().rename_axis(index="date", columns="series")
POLARS = pl.from_pandas(DATED.reset_index())


@pytest.mark.parametrize(
    "data",
    [
        DATA,
        DATED,
        DATED.tz_localize("America/New_York"),
        DATED.set_axis(DATED.index.date),
        DATA.astype(int),
        DATA.astype("Int64"),
        DATA.astype("Float32"),
        DATA.astype(object),
        dict(DATA.items()),
        xr.DataArray(DATED),
        xr.DataArray(DATED).T,
        DATED.to_xarray(),
        POLARS,
        POLARS.lazy(),
        POLARS.select(*NAMES, pl.col("date").cast(pl.Date)),
        POLARS.with_columns(pl.col("date").dt.replace_time_zone("Asia/Tokyo")),
        POLARS.with_columns(date=pl.Series(QUARTERS.astype(str).tolist())),
        POLARS.with_columns(pl.col("gdp").cast(pl.Int32), pl.col("rate").cast(pl.Decimal(10, 2))),
        POLARS.to_arrow(),
        POLARS.to_arrow().to_batches()[0],
        pa.table(DATA),
    ],
)
def test_every_labelled_container_gives_the_same_design(data):
    design = var_design(data, 1)
    assert design.variables == NAMES
    assert design.time.tolist() == DATED.index[1:].tolist()
    np.testing.assert_array_equal(design.y, VALUES[1:], strict=True)


@pytest.mark.parametrize("data", [VALUES, VALUES.tolist(), xr.DataArray(VALUES), pd.DataFrame(VALUES)])
def test_unlabelled_data_are_numbered(data):
    design = var_design(data, 2)
    assert design.variables == ("y0", "y1", "y2")
    assert design.time.tolist() == list(range(2, 12))
    np.testing.assert_array_equal(design.y, VALUES[2:])


def test_an_array_takes_the_dates_of_the_other_argument():
    first, second = (
        regression_design(DATA["gdp"], VALUES[:, 1]),
        regression_design(VALUES[:, 0], DATA["rate"]),
    )
    assert (first.variables, first.columns) == (("gdp",), ("intercept", "x0"))
    assert (second.variables, second.columns) == (("y",), ("intercept", "rate"))
    assert first.time.tolist() == second.time.tolist() == DATED.index.tolist()


def test_step_and_impulse_dummies_may_be_boolean():
    X = pd.DataFrame({"step": QUARTERS >= "2002Q1", "impulse": QUARTERS == "2001Q1"}, QUARTERS)
    design = regression_design(DATA["gdp"], X.astype({"impulse": "boolean"}))
    assert design.X.sum(axis=0).tolist() == [12, 4, 1]
    assert np.isfinite(design.X_std).all()


@pytest.mark.parametrize(
    "y",
    [
        DATA["gdp"].astype("Int64").mask(QUARTERS == "2001Q1"),
        np.ma.masked_where(QUARTERS == "2001Q1", VALUES[:, 0]),
        POLARS["gdp"].clone().scatter(4, None),
        pa.chunked_array([[1, 2, 3, 4], [None, 6, 7, 8]]),
    ],
)
def test_a_missing_response_is_kept_as_nan(y):
    assert np.flatnonzero(np.isnan(regression_design(y).y_std)).tolist() == [4]


def test_a_lagged_exogenous_regressor_may_be_missing_in_the_presample():
    design = var_design(DATA[["gdp"]], 1, exog=DATA[["rate"]].shift())
    np.testing.assert_array_equal(design.X[:, 1], VALUES[:-1, 2])


def test_the_users_own_constant_needs_intercept_false():
    X = DATA[["rate"]].assign(const=2.0)
    assert regression_design(DATA["gdp"], X, intercept=False).X_std[:, 1].tolist() == [1.0] * 12
    with pytest.raises(ValueError, match=r"'const' of X is constant.*intercept already"):
        regression_design(DATA["gdp"], X)
    with pytest.raises(ValueError, match="'again' of X is constant"):
        regression_design(DATA["gdp"], X.assign(again=1), intercept=False)


def test_editing_the_data_later_leaves_the_design_alone():
    values = VALUES.copy()
    design = var_design(values, 1)
    values[:] = 0
    np.testing.assert_array_equal(design.y, VALUES[1:])


def with_cell(value, dtype=float):
    data = DATA.astype({"S&P 500": dtype})
    data.iloc[4, 1] = value
    return data


BAD_TABLES = [
    (with_cell(np.nan), "'S&P 500' of {} is missing at 2001-01-01"),
    (with_cell(pd.NA, "Int64"), "'S&P 500' of {} is missing at 2001-01-01"),
    (with_cell(-np.inf), "'S&P 500' of {} is infinite at 2001-01-01"),
    (with_cell("n.a.", str), "'S&P 500' of {} holds text, 'n.a.' at 2001-01-01"),
    (with_cell(1j, complex), "'S&P 500' of {} holds a complex"),
    (DATA.astype({"rate": "category"}), "'rate' of {} is categorical"),
    (DATED.reset_index(), "'date' of {} holds dates.*set_index"),
    (DATA.set_axis(["a", "b", "a"], axis=1), "'a' is a duplicate in {}"),
    (DATA.assign(rate=0.1), "'rate' of {} is constant"),
    (DATA.iloc[::-1], "{} is not sorted by date: 2002-07-01 comes after 2002-10-01"),
    (DATA.iloc[[0, 1, 1, *range(2, 11)]], "{} has 2000-04-01 repeated"),
    (DATA.drop(QUARTERS[4]), "{} skips periods between 2000-10-01 and 2001-04-01"),
    (pd.DataFrame(VALUES).drop(4), "{} skips periods between row 3 and row 5"),
    (DATED.set_axis(DATED.index.where(QUARTERS != "2001Q1")), "{} has a missing date in row 4"),
    (DATA.set_axis(list("abcdefghijkl")), "index of {} must hold dates"),
    (POLARS.reverse(), "{} is not sorted by date"),
    (POLARS.with_columns(again="date"), "{} has several columns of dates"),
    (POLARS.with_columns(rate=pl.lit("high")), "'rate' of {} holds text"),
    (np.ones((12, 2, 2)), "{} must have one row a date"),
]


@pytest.mark.parametrize(("table", "message"), BAD_TABLES)
def test_a_bad_table_is_refused_with_its_column_or_date(table, message):
    with pytest.raises(ValueError, match=message.format("data")):
        var_design(table, 1)
    with pytest.raises(ValueError, match=message.format("X")):
        regression_design(np.arange(12.0), table)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: regression_design(DATA["gdp"][1:], DATA["rate"]), "2000-01-01 is in X but not in y"),
        (lambda: regression_design(DATA["gdp"], pd.DataFrame(VALUES)), "y and X have different indexes"),
        (lambda: var_design(DATA, 1, exog=DATA["rate"][:-1]), "2002-10-01 is in data but not in exog"),
        (lambda: regression_design(VALUES[:, 0], VALUES[1:, 1]), "as many rows, but have 12 and 11"),
        (lambda: regression_design(with_cell(np.inf)["S&P 500"]), "of y is infinite at 2001-01-01"),
        (lambda: regression_design(DATA), "y must be one series"),
        (lambda: regression_design(DATA["gdp"], DATA), "'gdp' of X is a copy of 'gdp' of y"),
        (lambda: var_design(DATA.assign(rate=DATA["gdp"]), 1), "'rate' of data is a copy of 'gdp'"),
        (
            lambda: regression_design(DATA["gdp"], DATA["rate"].rename("intercept")),
            "'intercept' is a duplicate",
        ),
        (lambda: regression_design(DATA["gdp"], intercept=False), "no coefficients"),
        (lambda: regression_design(DATA["gdp"] * np.nan), "y has too few rows: 0"),
        (lambda: var_design(DATA, 8), "data has too few rows: 12 with values, where at least 13"),
        (lambda: var_design(DATA[:0], 1), "too few rows"),
        (lambda: var_design(DATA, 0), "lags must be"),
        (lambda: var_design(DATA, 1.5), "lags must be"),
        (lambda: models.var(DATA, 1, form="recursive"), "form must be"),
    ],
)
def test_other_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_path_is_not_data():
    with pytest.raises(TypeError, match="read_table"):
        var_design("data.csv", 1)


@pytest.mark.parametrize(
    "freq", ["YS", "YE", "QS", "QE", "QS-MAR", "MS", "ME", "BME", "W-FRI", "B", "D", "h"]
)
def test_future_dates_continue_the_index_and_a_gap_is_seen(freq):
    time = pd.date_range("1999-01-01", periods=90, freq=freq)
    y = pd.Series(np.arange(60.0), time[:60])
    assert regression_design(y).future_time(30).tolist() == time[60:].tolist()
    with pytest.raises(ValueError, match="skips periods"):
        regression_design(y.drop(time[20:40] if freq == "B" else time[20]))


def test_trading_days_may_have_holidays_and_integers_keep_their_step():
    days = pd.bdate_range("2001-08-01", "2001-09-28").drop(pd.date_range("2001-09-11", "2001-09-14"))
    assert regression_design(pd.Series(np.arange(len(days)), days)).future_time(1)[0] == pd.Timestamp(
        "2001-10-01"
    )
    assert regression_design(pd.Series(VALUES[:, 0], range(1900, 1960, 5))).future_time(2).tolist() == [
        1960,
        1965,
    ]


def test_a_table_without_dates_takes_those_of_the_other_argument_and_years_do_not_pass_unnoticed():
    design = regression_design(DATA["gdp"], POLARS.select("rate"))
    assert (design.columns, design.time.tolist()) == (("intercept", "rate"), DATED.index.tolist())
    with pytest.warns(UserWarning, match="'year' of data looks like dates") as caught:
        models.var(POLARS.drop("date").with_columns(year=pl.int_range(1990, 2002)), 1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_zoned_data_may_cross_a_change_of_clocks(start, freq):
    time = pd.date_range(start, periods=203, freq=freq, tz="Europe/Berlin")
    y = pd.Series(np.arange(200.0), time[:200])
    design = regression_design(y)
    assert (design.time[1:] - design.time[:-1] == time[1] - time[0]).all()
    assert design.future_time(3).tolist() == time[200:].tz_localize(None).tolist()
    with pytest.raises(ValueError, match="skips periods"):
        regression_design(y.drop(time[150]))
    # A sample that ends before the change finds its own last row in the longer table.
    end = regression_design(y[:20]).time[-1]
    assert end == time[19].tz_localize(None)
    assert as_table(y, "exog", "x", end=end).time.get_loc(end) == 19


def test_zoned_days_keep_their_midnights():
    days = pd.date_range("2021-03-20", periods=20, tz="Europe/Berlin")
    assert (
        regression_design(pd.Series(np.arange(20.0), days)).time.tolist() == days.tz_localize(None).tolist()
    )


@pytest.mark.parametrize("moved", [7, -1])
@pytest.mark.parametrize(("freq", "days"), [("BME", -1), ("BQE", -1), ("BMS", 1), ("W-FRI", -1)])
def test_a_holiday_does_not_move_the_dates_of_forecasts(freq, days, moved):
    time = pd.date_range("2017-01-01", periods=52, freq=freq)
    dates = time[:40].tolist()
    dates[moved] += pd.offsets.BDay(days)
    assert regression_design(pd.Series(np.arange(40.0), dates)).future_time(12).tolist() == time[40:].tolist()


def test_part_of_a_month_is_refused_but_four_weekly_data_are_not():
    months = [*pd.date_range("2020-01-01", periods=11, freq="MS"), pd.Timestamp("2020-11-12")]
    with pytest.raises(ValueError, match="two rows in 2020-11"):
        var_design(DATA.set_axis(months), 1)
    weeks = pd.date_range("2020-01-03", periods=13, freq="28D")
    assert var_design(DATA.set_axis(weeks[:12]), 1).future_time(1)[0] == weeks[12]
