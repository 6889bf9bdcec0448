import io
import math

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from statsmodels.datasets import macrodata
from statsmodels.tsa.stattools import adfuller

from shrinkzoo.models import datasets
from support import shared_file

LEVELS = [2.0, 3.0, 5.0, 4.0, 8.0]
NAMES = [f"code {code}" for code in range(1, 7)] + ["S&P 500"]
HEADER = f"sasdate,{','.join(NAMES)}\n"
ROWS = "".join(
    f"{date}{f',{level}' * 7}\n"
    for date, level in zip(["3/1/1959", "6/1/1959", "9/1/1959", "12/1/1959", "3/1/1960"], LEVELS, strict=True)
)
PLAIN = HEADER + "Transform:,1,2,3,4,5,6,7\n" + ROWS


@pytest.fixture
def read(tmp_path):
    def read(text, reader=datasets.read_fred, **options):
        (tmp_path / "fred.csv").write_text(text, encoding="utf-8")
        return reader(tmp_path / "fred.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("Transform:", "factors,0,0,1,1,1,0,0\ntransform"),
        PLAIN + ",,,,,,,\n",
        PLAIN.replace("Transform:", ",%,%,%,%,%,%,%\nTransform:"),
        pd.read_csv(io.StringIO(PLAIN + ",,,,,,,\n")).to_csv(),
        "\ufeff" + PLAIN.replace(",", ";").replace(".", ",").replace("/19", "/"),
    ],
)
def test_the_seven_codes_in_every_layout(read, text):
    data = read(text)
    assert data.index.equals(pd.period_range("1959Q1", "1960Q1", freq="Q"))
    assert data.columns.tolist() == NAMES
    expected = [8, 4, 5, math.log(8), math.log(2), math.log(2) - math.log(0.8), 1 - (-0.2)]
    np.testing.assert_allclose(data.iloc[-1], expected)
    assert data.isna().sum().tolist() == [0, 1, 2, 0, 1, 2, 2]
    assert read(text, transform=False)["S&P 500"].tolist() == LEVELS
    assert read(text, datasets.fred_codes).tolist() == [1, 2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("last", ["6/1/1960,9,9,,,,,\n", "6/1/1960,9,9\n"])
def test_a_ragged_last_row_shortens_only_the_series_that_lack_it(read, last):
    def span(**options):
        return [str(date) for date in read(PLAIN + last, **options).index[[0, -1]]]

    assert span(series=["code 2"]) == ["1959Q2", "1960Q2"]
    assert span(series=["code 2", "code 3"]) == ["1959Q3", "1960Q1"]
    assert span() == span(series="code 3", trim=False) == ["1959Q1", "1960Q2"]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (PLAIN.replace(",6,7", ",6,9"), "S&P 500", "'S&P 500' has the unknown transformation code '9'"),
        (PLAIN.replace("5.0", "-5.0"), "code 5", "'code 5' is -5 at 1959Q3.*log"),
        (PLAIN.replace("5.0", "0"), "S&P 500", "'S&P 500' is 0 at 1959Q3.*divides"),
    ],
)
def test_a_faulty_series_matters_only_when_asked_for(read, text, name, message):
    with pytest.raises(ValueError, match=message):
        read(text, series=name)
    assert len(read(text, series="code 2")) == len(read(text, series=name, transform={name: 2})) == 4


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HEADER + ROWS, {}, "read_table"),
        (PLAIN, {"series": "s&p500"}, "Did you mean.*S&P 500"),
        (PLAIN, {"series": "small"}, "no series 'GDPC1'"),
        (PLAIN, {"transform": {"GDP": 1}}, "not among the series"),
        (PLAIN.replace("12/1/1959", "9/1/1959"), {}, "repeated|ambiguous"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_three_decimals_between_commas_are_decimals_and_otherwise_ambiguous(read):
    text = "sasdate,CPI\nTransform:,1\n11/1/1959,129.350\n12/1/1959,129.415\n1/1/1960,130.001\n"
    assert read(text)["CPI"].tolist() == [129.35, 129.415, 130.001]
    with pytest.raises(ValueError, match="decimal="):
        read(text.replace(",", ";"))
    assert read(text.replace(",", ";"), decimal=".")["CPI"].tolist() == [129.35, 129.415, 130.001]


YEARS, MONTHS = np.arange(2010, 2024), pd.period_range("2019-06", periods=14, freq="M")


@pytest.mark.parametrize(
    "index",
    [
        YEARS,
        YEARS.astype(float),
        YEARS.astype(str),
        range(14),
        range(0, 70, 5),
        2010 + np.arange(14) / 4,
        MONTHS,
        MONTHS.to_timestamp().date,
        MONTHS.strftime("%Y%m").astype(int),
        MONTHS.strftime("%b %Y"),
        MONTHS.strftime("%d/%m/%Y"),
        pd.CategoricalIndex(MONTHS.astype(str)),
    ],
)
def test_transform_refuses_rows_out_of_order_under_every_kind_of_index(index):
    levels = pd.DataFrame({"x": np.arange(14.0) ** 2}, index)
    result = datasets.transform(levels, 2)
    assert result.index.equals(levels.index)
    assert result["x"].tolist()[1:] == list(range(1, 27, 2))
    with pytest.raises(ValueError, match="not sorted"):
        datasets.transform(levels.iloc[::-1], 2)
    with pytest.raises(ValueError, match="skips"):
        datasets.transform(levels.drop(levels.index[5]), 2)


def test_transform_says_when_it_cannot_check_the_order():
    levels = pd.DataFrame(
        {"x": [1.0, 4.0, 9.0]}, pd.MultiIndex.from_tuples([(1990, 3), (1990, 4), (1991, 1)])
    )
    with pytest.warns(UserWarning, match="could not be read as dates"):
        assert datasets.transform(levels, 2)["x"].tolist()[1:] == [3, 5]
    with pytest.raises(ValueError, match="backwards"):
        datasets.transform(levels.iloc[::-1], 2)
    assert datasets.transform(levels.iloc[::-1], 1)["x"].tolist() == [9, 4, 1]


def test_transform_takes_series_arrays_and_other_tables():
    frame = pd.DataFrame(
        {"a": [1.0, 4.0, 9.0], "b": [1.0, 2.0, 8.0]}, MONTHS[:3].to_timestamp().rename("date")
    )
    expected = frame.assign(a=[np.nan, 3, 5], b=np.log([np.nan, 2, 4]))
    pd.testing.assert_series_equal(datasets.transform(frame["a"], 2), expected["a"])
    np.testing.assert_allclose(datasets.transform(frame.to_numpy(), [2, 5]), expected.to_numpy(), strict=True)
    np.testing.assert_array_equal(datasets.transform([1, 4, 9], 2), [np.nan, 3, 5], strict=True)
    assert datasets.transform(pl.Series("a", [1, 4, 9]), {"a": 2}).tolist()[1:] == [3, 5]
    for table in (pl.from_pandas(frame.reset_index()), pa.table(frame.reset_index())):
        pd.testing.assert_frame_equal(datasets.transform(table, {"a": 2, "b": 5}), expected, check_freq=False)
    with pytest.raises(ValueError, match="not sorted"):
        datasets.transform(pl.from_pandas(frame.reset_index()).reverse(), 2)
    with pytest.raises(ValueError, match="3 codes, but data has 2"):
        datasets.transform(frame, [1, 2, 3])


def test_the_readers_keep_the_modules_by_which_a_backtest_folder_knows_them():
    modules = [
        f.__module__.rsplit(".", 1)[1] for f in (datasets.transform, datasets.read_fred, datasets.read_table)
    ]
    assert modules == ["fred", "fred", "table"]


def test_transform_refuses_to_difference_across_a_gap():
    levels = datasets.us_macro(transform=False)
    with pytest.raises(ValueError, match="skips periods"):
        datasets.transform(levels.drop(levels.index[5]), 2)
    with pytest.raises(ValueError, match=r"no code for \['tbilrate'\]"):
        datasets.transform(levels, {"realgdp": 5, "cpi": 6})


@pytest.mark.parametrize(("name", "skipped", "first"), [("qd", [1, 2], "1959Q1"), ("md", [1], "1959-01")])
def test_real_downloads_agree_with_pandas(name, skipped, first):
    path = shared_file(f"data/fred-{name}.csv")
    theirs = pd.read_csv(path, skiprows=skipped, index_col=0).dropna(how="all")
    ours = datasets.read_fred(path, transform=False)
    assert str(ours.index[0]) == first
    np.testing.assert_allclose(ours, theirs, rtol=1e-14)


@pytest.mark.parametrize(("name", "size"), [("small", 3), ("medium", 8), ("large", 20)])
def test_the_named_sets_are_complete(name, size):
    data = datasets.read_fred(shared_file("data/fred-qd.csv"), series=name)
    assert data.shape[1] == size
    assert len(data) > 250
    assert data.notna().all(axis=None)


@pytest.mark.filterwarnings("ignore:adfuller")
def test_the_bundled_data_are_statsmodels_made_stationary():
    source, levels = macrodata.load_pandas().data, datasets.us_macro(series="all", transform=False)
    np.testing.assert_array_equal(levels, source[levels.columns])
    data = datasets.us_macro()
    assert data.index.equals(pd.period_range("1959Q2", "2009Q3", freq="Q"))
    np.testing.assert_allclose(data["gdp_growth"], 400 * np.diff(np.log(source["realgdp"])))
    np.testing.assert_allclose(data["rate_change"], np.diff(source["tbilrate"]))
    assert all(adfuller(column)[1] < 0.05 for _, column in datasets.us_macro(series="all").items())


@pytest.mark.parametrize("code", range(1, 8))
@pytest.mark.parametrize(
    ("rows", "own"),
    [("MS", "Q"), ("MS", "Y"), ("QS", "Y"), ("W-FRI", "M"), ("B", "M"), ("B", "Q"), ("C", "W")],
)
def test_a_series_of_a_lower_frequency_is_transformed_at_that_frequency(rows, own, code):
    index = pd.date_range("2001", "2012-12-31", freq=rows.replace("C", "B"))
    index = index.delete(slice(5, None, 23)) if rows == "C" else index
    dense = pd.Series(np.random.default_rng(code).uniform(1, 2, len(index)), index)
    sparse = dense.groupby(index.to_period(own)).tail(1)
    sparse.iloc[5] = np.nan
    result = datasets.transform(pd.DataFrame({"dense": dense, "sparse": sparse}), code)
    for name, series in {"dense": dense, "sparse": sparse}.items():
        base = series.pct_change(fill_method=None) if code == 7 else np.log(series) if code > 3 else series
        expected = [base, base.diff(), base.diff().diff()][1 if code == 7 else (code - 1) % 3]
        np.testing.assert_allclose(result[name], expected.reindex(index), atol=1e-12)


def test_a_series_whose_differences_are_all_missing_gets_a_warning():
    with pytest.warns(UserWarning, match="too few values in consecutive periods"):
        assert np.isnan(datasets.transform([1, np.nan, 2, np.nan, np.nan, 4], 2)).all()
