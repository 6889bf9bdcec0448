import math

import numpy as np
import pandas as pd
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
