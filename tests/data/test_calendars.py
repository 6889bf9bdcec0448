"""Labels and future dates against pandas' own, and the matching of dated tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar

from shrinkzoo import models
from shrinkzoo.models.calendars import CALENDAR
from shrinkzoo.models.data.assembly import regression_design
from shrinkzoo.models.data.inputs import as_table
from shrinkzoo.models.data.transformations import find_transformations
from shrinkzoo.models.periods import describe, extended, future, locate, matches, side
from shrinkzoo.models.predict.arguments import future_exog

PERIODS = ["Y", "Y-JUN", "Y-JAN", "2Y-SEP", "Q", "Q-MAR", "Q-JAN", "Q-NOV", "2Q-JUN", "M", "2M", "6M"]
PERIODS += ["W", "W-WED", "2W-FRI", "D", "3D", "h", "6h", "15min"]
INFERABLE = ["YS", "YE-JUN", "YS-JUL", "BYE", "QS", "QE", "QS-FEB", "QE-JAN", "BQE", "BQS", "MS", "ME", "2MS"]
INFERABLE += ["BME", "BMS", "SME", "SMS", "WOM-3FRI", "LWOM-THU", "W-FRI", "2W-MON", "4W-SAT", "B", "2B", "D"]
INFERABLE += ["10D", "h", "bh", "6h", "15min"]
HOLIDAYS = USFederalHolidayCalendar().holidays("1990", "2030")
DECLARED = [
    offsets.CustomBusinessDay(holidays=HOLIDAYS),
    offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu", holidays=HOLIDAYS),
    offsets.CustomBusinessDay(weekmask="Mon Wed Fri"),
    offsets.CustomBusinessMonthBegin(holidays=HOLIDAYS),
    offsets.CustomBusinessHour(start="08:30", end="12:30", holidays=HOLIDAYS),
    offsets.SemiMonthEnd(day_of_month=10),
    offsets.FY5253Quarter(weekday=5, startingMonth=1, variation="nearest"),
    offsets.Easter(),
    pd.DateOffset(weeks=3),
]
STARTS = st.dates(pd.Timestamp("1995").date(), pd.Timestamp("2015").date())
QUICK = settings(max_examples=4, deadline=None, derandomize=True)


def fitted(index):
    return regression_design(pd.Series(np.arange(len(index)) ** 2.0, index))


def bare(index):
    return pd.DatetimeIndex(index.to_numpy())


@pytest.mark.parametrize("freq", PERIODS)
@QUICK
@given(STARTS, st.integers(0, 29), st.floats(0, 0.999))
def test_periods_are_named_and_continued_as_in_pandas(freq, start, row, share):
    index = pd.period_range(start, periods=40, freq=freq)
    design, period = fitted(index[:30]), index[row]
    assert design.future_time(10).tolist() == index[30:].start_time.tolist()
    inside = period.start_time + share * (period.end_time - period.start_time)
    for label in (period, str(period), describe(design.dates, row), inside):
        assert row in matches(design.dates, label)
    for label in (period, str(period), inside):
        assert locate(design.dates, label, "time") == row
    assert side(design.dates, str(index[30])) == 1
    assert side(design.dates, str(index[0] - 1)) == -1


@pytest.mark.parametrize("freq", ["Q", "Q-MAR", "Q-JAN", "M", "W", "W-WED", "D"])
def test_a_longer_period_names_the_rows_that_loc_selects(freq):
    rows = pd.Series(0, pd.period_range("2008-02", "2012-07", freq=freq))
    rows[:] = np.arange(len(rows))
    for label in ["2008", "2010", "2012"] + ["2010-03", "2011-12"] * (freq[0] != "Q"):
        assert matches(fitted(rows.index).dates, label).tolist() == rows.loc[label:label].tolist()
    assert matches(rows.index, 2010).tolist() == rows.loc["2010":"2010"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("freq", INFERABLE + DECLARED)
@QUICK
@given(STARTS)
def test_dates_are_continued_as_in_pandas(freq, start):
    index = pd.date_range(start, periods=70, freq=freq)
    for sample in [index[:40]] + [bare(index[:40])] * (freq in INFERABLE):
        design = fitted(sample)
        assert design.future_time(30).tolist() == index[40:].tolist()
        assert [locate(extended(design.dates, 30), index[row], "time") for row in (0, 39, 69)] == [0, 39, 69]


@pytest.mark.parametrize(
    "freq",
    ["YS", "YE-JUN", "YS-JUL", "QS", "QE", "QS-FEB", "QE-JAN", "2QS", "MS", "ME", "W-FRI", "10D", "D", "6h"],
)
@QUICK
@given(STARTS, st.floats(0, 1))
def test_a_date_names_the_row_into_which_resample_puts_it(freq, start, share):
    index = pd.date_range(start, periods=20, freq=freq)
    date = (index[1] + share * (index[-2] - index[1])).floor("h")
    counts = pd.Series([0, 1], [index[0], date]).resample(freq).sum()
    assert index[locate(fitted(index).dates, date, "time")] == counts.idxmax()


@pytest.mark.parametrize(
    ("freq", "label", "expected"),
    [
        ("QE-MAR", "2010Q1", "2009-06-30"),
        ("QS-APR", "2010Q1", "2009-04-01"),
        ("QS-OCT", "2010Q1", "2010-01-01"),  # What pandas infers for calendar quarters.
        ("QS-DEC", "2010Q1", "2010-03-01"),  # And for those of FRED-QD.
        ("QS", "2010-11", "2010-10-01"),
        ("BME", "2010-07-31", "2010-07-30"),
        ("BMS", "2010-08-01", "2010-08-02"),
        ("SME", "2010-08-16", "2010-08-31"),
        ("SMS", "2010-08-16", "2010-08-15"),
        ("B", "2010-08-16 15:30", "2010-08-16"),
        ("YS", 2010, "2010-01-01"),
    ],
)
def test_labels_of_dates(freq, label, expected):
    index = pd.date_range("2004", "2012", freq=freq)
    assert index[locate(fitted(index).dates, label, "time")] == pd.Timestamp(expected)


def test_a_label_in_no_period_is_refused_with_its_neighbours():
    with pytest.raises(ValueError, match="between 2010-08-13 and 2010-08-16"):
        locate(pd.bdate_range("2010", "2011"), "2010-08-14", "time")
    # February may be in the quarter that began in December, or in the one that March ends.
    with pytest.raises(ValueError, match="between 2009-12-01 and 2010-03-01"):
        locate(bare(pd.date_range("2004", "2012", freq="QS-MAR")), "2010-02", "time")
    fiscal = fitted(pd.period_range("2000Q1", "2009Q4", freq="Q-MAR")).dates
    for label in ("2010Q1", "soon", "", 3, 2.5, None):
        with pytest.raises(ValueError, match="none of the dates, which run from 2000Q1 to 2009Q4"):
            locate(fiscal, label, "time")


def test_periods_that_skip_evenly_or_skip_weekends_go_on_so():
    months = pd.period_range("2001-03", periods=30, freq="M")[::3]
    assert future(months[:8], 2).tolist() == months[8:].start_time.tolist()
    days = pd.bdate_range("2001-03-01", periods=30)
    assert fitted(days[:20].to_period("D")).future_time(10).tolist() == days[20:].tolist()


def ahead(sample, index, steps=3):
    """The rows of a table with this index that a forecast takes."""
    rng = np.random.default_rng(0)
    design = regression_design(pd.Series(rng.normal(size=len(sample)), sample), rng.normal(size=len(sample)))
    return future_exog(design, pd.Series(np.arange(len(index)), index, name="x0"), steps)[:, 1].tolist()


def datings(periods):
    """Ways to date the same periods."""
    ends = periods.end_time.normalize()
    return [periods, periods.start_time, bare(periods.start_time), ends, bare(ends)]


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["Y", "Y-JUN", "Q", "Q-JAN", "M", "D"])
def test_a_table_is_matched_by_period_whichever_day_dates_it(freq):
    periods = pd.period_range("1990", periods=26, freq=freq)
    for sample in datings(periods[:20]):
        for whole, later in zip(datings(periods), datings(periods[20:]), strict=True):
            assert ahead(sample, whole) == [20, 21, 22]
            assert ahead(sample, later) == [0, 1, 2]
            assert ahead(periods[:20], later[:1], 1) == [0]
            with pytest.raises(ValueError, match="must hold the periods after the sample"):
                ahead(sample, later[1:])


def test_weeks_are_matched_by_their_first_or_last_days_and_across_a_holiday():
    weeks = pd.period_range("1990", periods=26, freq="W-FRI")
    fridays = weeks.end_time.normalize()
    moved = fridays.delete(21).insert(21, fridays[21] - pd.Timedelta(days=1))
    for sample, index in [(weeks, weeks.start_time), (weeks, fridays), (fridays, weeks), (fridays, moved)]:
        assert ahead(sample[:20], index) == [20, 21, 22]


FREQUENCIES = ["YS", "2QS", "QS", "2MS", "MS", "SMS", "2W-MON", "W-MON", "B", "D", "12h", "h"]


@pytest.mark.slow
@pytest.mark.parametrize("own", FREQUENCIES)
@pytest.mark.parametrize("wrap", [pd.DatetimeIndex, bare])
def test_a_table_of_any_other_frequency_is_refused(own, wrap):
    sample = pd.date_range(end="2006-12-31 23:00" if "h" in own else "2006-12-31", periods=30, freq=own)
    for other in set(FREQUENCIES) - {own}:
        index = wrap(pd.date_range("2007-01-01", periods=8, freq=other))
        with pytest.raises(ValueError, match=r"^exog .*(frequency|after the sample)"):
            ahead(wrap(sample), index)


def test_the_refusal_names_both_frequencies_also_for_one_period():
    months = pd.period_range("2000-01", "2002-12", freq="M")
    with pytest.raises(ValueError, match="rows are 3 months apart and the data's are 1 month apart"):
        ahead(months, pd.period_range("2003Q1", periods=1, freq="Q"), 1)


@pytest.mark.parametrize(("own", "other"), [("Y", "Y-JUN"), ("Q", "Q-JAN"), ("W-FRI", "W-SUN")])
def test_periods_that_only_overlap_are_refused(own, other):
    with pytest.raises(ValueError, match="the data's frequency and dates"):
        ahead(pd.period_range("1990", periods=20, freq=own), pd.period_range("1990", periods=30, freq=other))


def test_trading_days_may_skip_a_holiday_unless_the_calendar_is_declared():
    days = pd.date_range("2021-05-03", "2021-07-20", freq=DECLARED[0])
    count = len(days[days < "2021-07-03"])
    for sample in (days[:count], bare(days[:count])):
        assert ahead(sample, bare(days)) == [count, count + 1, count + 2]
        assert ahead(sample, bare(days[count : count + 2]), 2) == [0, 1]
    with pytest.raises(ValueError, match="its row for 2021-07-05"):
        ahead(days[:count], pd.bdate_range("2021-05-03", "2021-07-20"))


def test_numbered_rows_are_matched_by_number():
    assert ahead(pd.Index(range(1900, 1960, 5)), pd.Index(range(1950, 1990, 5))) == [2, 3, 4]
    with pytest.raises(ValueError, match="rows are 1 apart and the data's are 5 apart"):
        ahead(pd.Index(range(1900, 1960, 5)), pd.Index(range(1950, 1990)))


def test_builders_and_levels_match_by_period():
    quarters = pd.period_range("2000Q1", periods=24, freq="Q-MAR")
    level = pd.Series(np.random.default_rng(1).normal(size=24).cumsum(), quarters, name="a")
    change, at_ends = level.diff()[1:20], level.set_axis(quarters.end_time.normalize())
    design = regression_design(change, at_ends[1:20].rename("b"))
    assert design.dates.equals(quarters[1:20]) and design.X[:, 1].tolist() == level[1:20].tolist()
    (found,) = find_transformations(as_table(change, "data", "y"), at_ends, None).values()
    assert found.history.tolist() == level[:20].tolist()
    monthly = pd.Series(np.arange(72.0), pd.period_range("1999-04", periods=72, freq="M"), name="a")
    with pytest.raises(ValueError, match="X must have the data's frequency"):
        regression_design(change, monthly[3:22])
    with pytest.raises(ValueError, match="levels must have the data's frequency"):
        find_transformations(as_table(change, "data", "y"), monthly, {"a": 2})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "label", "row"),
    [
        (pd.period_range("2001Q1", periods=44, freq="Q-MAR"), "2008Q2", 29),
        (pd.date_range("2021-05-06", periods=44, freq=DECLARED[0]), "2021-06-01 12:00", 17),
    ],
)
def test_a_result_keeps_its_calendar_on_disk(tmp_path, index, label, row):
    data = pd.DataFrame(np.random.default_rng(2).normal(size=(44, 2)), index, ["a", "b"])
    starts = index.start_time if isinstance(index, pd.PeriodIndex) else index
    model = models.conjugate_var(data[["a"]][:40], 1, exog=data[["b"]][:40], extreme_dates=label)
    assert list(model.coords["extreme_date"]) == [starts[row]]
    idata = models.sample(
        model, draws=20, chains=1, cores=1, progressbar=False, check_convergence=False, random_seed=1
    )
    models.save(idata, tmp_path / "fit.nc")
    idata = models.load(tmp_path / "fit.nc")
    assert models.reduced_form(idata, time=label)["time"] == starts[row]
    assert (
        models.forecast(idata, 4, exog=data, random_seed=1).indexes["time"].tolist() == starts[40:].tolist()
    )
    # Earlier releases stored no calendar, and their labels are those of the dates alone.
    del idata["model_data"].attrs[CALENDAR]
    assert models.reduced_form(idata, time=label)["time"] == pd.Period(label).start_time.normalize()


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2001Q1", periods=12, freq="Q-MAR").astype(object),
        pd.date_range("2000-04-01", periods=12, freq="QS", tz="Asia/Tokyo"),
        pd.Index(pd.date_range("2000-04-01", periods=12, freq="QS").date),
    ],
)
def test_labels_on_the_indexes_of_own_models(index):
    assert locate(index, "2001-02-14", "time") == 3
    assert locate(index, index[7], "time") == 7
