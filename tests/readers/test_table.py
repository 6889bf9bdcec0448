import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shrinkzoo.models.datasets import read_table
from shrinkzoo.models.readers.text import decode
from support import shared_file

CLEAN = pd.DataFrame(
    {"Préstamos": 2710.25 + 37.5 * np.arange(10), "S&P 500": [-1.5, 0.25, np.nan, *range(7)]},
    pd.period_range("1998Q3", periods=10, freq="Q", name="time"),
)
CSV = CLEAN.to_csv()
GERMAN = CLEAN.to_csv(sep=";", decimal=",")


SAVED = {
    "clean": CSV,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows lines": CSV.replace("\n", "\r\n"),
    "old mac lines": CSV.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "declared delimiter": "sep=;\n" + GERMAN,
    "tabs": CLEAN.to_csv(sep="\t").encode("utf-16"),
    "spaces": CLEAN.to_csv(sep=" ", na_rep="NA"),
    "quoted decimal commas": CLEAN.to_csv(decimal=","),
    "grouped thousands": CLEAN.to_csv(float_format="{:,.2f}".format),
    "grouped with points": GERMAN.replace(";27", ";2.7"),
    "title and notes": f"Loans, 1998 to 2000\nUpdated,2001-03-04\n\n{CSV}\nSource: a central bank\n",
    "padded title": "Kredite;;\n" + GERMAN,
    "empty rows": CSV.replace("\n1999Q1", "\n,,\n\n1999Q1") + ",,\n",
    "empty columns": "".join(f",{line},,\n" for line in CSV.splitlines()),
    "padded cells": CSV.replace(",", " , "),
    "unnamed dates": CSV.removeprefix("time"),
    "row numbers": CLEAN.reset_index().to_csv(),
    "dates last": CLEAN.assign(when=CLEAN.index).to_csv(index=False),
    "year and quarter": CLEAN.assign(year=CLEAN.index.year, quarter=CLEAN.index.quarter).to_csv(index=False),
    "marked gaps": CLEAN.to_csv(na_rep="#N/A"),
    "spaces before quotes": CLEAN.to_csv(quoting=1).replace('","', '", "'),
    "a title of two lines": f'"Loans,\nall banks"\n{CSV}',
    "group names above": ",Credit,\n" + CSV,
    "details straight above": "Source,a bank\nUpdated,2001-03-04\n" + CSV,
    "typeset minus": CSV.replace("-", "\u2212"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_equals_the_clean_one(read, name):
    pd.testing.assert_frame_equal(read(SAVED[name]), CLEAN)


@pytest.mark.parametrize(
    "spelling",
    [
        "%YQ%q",
        "%Y Q%q",
        "%Y-Q%q",
        "Q%q %Y",
        "%Y:%q",
        "%Y:0%q",
        "%Y.%q",
        "%Yq%q",
        "%m/1/%Y",
        "1/%m/%Y",
        "%m/1/%y",
        "%d.%m.%Y",
        "%Y-%m-%d",
        "%Y%m%d",
        "%Y-%m-%d 00:00:00",
        "%Y-%m",
        "%YM%m",
        "%Y%m",
        "%b %Y",
        "%b-%y",
        "%d %B %Y",
        "%b %d, %Y",
    ],
)
def test_every_spelling_of_a_quarter_gives_the_same_index(read, spelling):
    text = CLEAN.set_axis(CLEAN.index.strftime(spelling)).to_csv().replace("\n0", "\n")
    pd.testing.assert_frame_equal(read(text), CLEAN)


@pytest.mark.parametrize(
    ("index", "spell"),
    [
        (CLEAN.index, lambda p: p.year + (p.quarter - 1) / 4),
        (pd.period_range("1969-11", periods=15, freq="M"), lambda p: f"{p.year}:{p.month}"),
        (pd.period_range("1969-11", periods=15, freq="M"), lambda p: float(p.strftime("%Y.%m"))),
        (pd.period_range("1969-11", periods=15, freq="M"), lambda p: round(p.year + (p.month - 1) / 12, 3)),
        (pd.period_range("1945Q1", periods=280, freq="Q"), lambda p: p.strftime("%m/1/%y")),
        (pd.period_range("1870", periods=15, freq="Y"), str),
        (pd.bdate_range("2020-01-02", periods=15), lambda day: day.strftime("%d/%m/%Y")),
        (pd.bdate_range("2020-01-02", periods=15), lambda day: day.strftime("%m/%d/%Y")),
    ],
)
def test_other_calendars(read, index, spell):
    assert (
        read("date,x\n" + "".join(f"{spell(date)},1.5\n" for date in index)).index.tolist() == index.tolist()
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Column .* often marks a missing value")
@settings(derandomize=True, deadline=None, max_examples=50)
@given(
    st.lists(st.tuples(*[st.integers(-999, 999) | st.floats(-1e12, 1e12)] * 2), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ",")]),
)
def test_undated_numbers_are_read_exactly_or_called_ambiguous(tmp_path_factory, rows, style):
    frame, path = (
        pd.DataFrame(rows, columns=["real output", "prices"]),
        tmp_path_factory.mktemp("t") / "x.csv",
    )
    frame.to_csv(path, sep=style[0], decimal=style[1], index=False)
    try:
        result = read_table(path)
    except ValueError as error:
        assert "ambiguous" in str(error)
        result = read_table(path, decimal=style[1])
    pd.testing.assert_frame_equal(result, frame.astype(float), check_exact=True)


def test_commas_between_integers_are_told_from_decimal_commas(read):
    assert read("A long title\nfirst,second\n1,5\n2,25\n3,5\n").to_numpy().tolist() == [
        [1, 5],
        [2, 25],
        [3, 5],
    ]
    assert read("S&P 500\n1,5\n2,25\n").to_dict("list") == {"S&P 500": [1.5, 2.25]}


def test_a_western_code_page_is_read_with_a_warning(read):
    with pytest.warns(UserWarning, match="cp1252"):
        pd.testing.assert_frame_equal(read(GERMAN.encode("cp1252")), CLEAN)


@pytest.mark.parametrize(("name", "encoding"), [("ВВП", "cp1251"), ("płace", "cp1250"), ("вода", "cp1251")])
def test_another_code_page_keeps_its_numbers_and_an_option_mends_its_names(read, name, encoding):
    content = f"date,{name}\n1970,1\n".encode(encoding)
    with pytest.warns(UserWarning, match="If the names look wrong, pass its code page"):
        assert read(content).to_numpy().tolist() == [[1]]
    assert read(content, encoding=encoding).to_dict("list") == {name: [1]}


@pytest.mark.parametrize("rows", [1, 20_000])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["é", "BIP (Mrd. €)", "°C", "£m", "Größe"])
@pytest.mark.filterwarnings("ignore:The file is not UTF-8")
def test_one_letter_anywhere_among_numbers_is_enough_to_decode(name, encoding, rows):
    text = "1970;1,5;2,25\n" * rows + f"{name}\n"
    assert decode(text.encode(encoding), None) == text


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (bytes(range(256)), None, "does not seem to be text"),
        (b"date,x\n1970,\xe9\n", "utf-8", "Line 2 is not valid utf-8"),
        (b"date,x\n1970,1\n", "utf-9", "not an encoding that Python knows"),
    ],
)
def test_bytes_that_cannot_be_decoded_are_refused(read, content, encoding, message):
    with pytest.raises(ValueError, match=message):
        read(content, encoding=encoding)


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("date;x\n1970;1.234\n1971;987\n", "'1.234'.*line 2.*ambiguous", {"decimal": ","}, [1234, 987]),
        (
            "date,x\n1/2/2024,1\n1/3/2024,2\n1/4/2024,3\n",
            "line 2 is ambiguous",
            {"dayfirst": True},
            [1, 2, 3],
        ),
        ("date,x\n,percent\n1970,1\n1971,2\n", "Lines 1 and 2 could both", {"header": 1}, [1, 2]),
        ("date,x\n,real\n,percent\n1970,1\n1971,2\n", "Lines 2 and 3 could both", {"header": 1}, [1, 2]),
        ("name,1/2/2024,1/3/2024,1/4/2024\nx,1,2,3\n", "line 1 is ambiguous", {"dayfirst": True}, [1, 2, 3]),
        (",1,5\n1970Q1,2,3\n1970Q2,4,5\n", "No line of names", {"header": 1, "series": "5"}, [3, 5]),
        ("date,x\n1970,-\n1971,2\n1972,3\n", "'x' holds '-' on line 2", {"missing": "-"}, [np.nan, 2, 3]),
        ("date,x,note\n1970,1,war\n1971,2,\n", "'note' holds 'war' on line 2", {"series": ["x"]}, [1, 2]),
        (
            "obs,when,x\n7,1970,1\n9,1971,2\n",
            "Line 2 has '7'",
            {"date_column": "when", "series": "x"},
            [1, 2],
        ),
    ],
)
def test_an_ambiguous_file_names_the_cause_and_an_option_settles_it(
    read, content, message, options, expected
):
    with pytest.raises(ValueError, match=message):
        read(content)
    np.testing.assert_array_equal(read(content, **options).to_numpy().ravel(), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "data.csv: The file is empty"),
        (CSV.replace("0.25\n", '"0.25\n'), "Line 3 has an unclosed quote"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (CSV.removeprefix("time,"), "column with no name"),
        (CSV + "Total,1,2\n", "Line 12 has 'Total'"),
        (CSV.replace("0.25\n", "0,25\n"), "Line 3 has '25' in a column with no name"),
        (CSV.replace("-1.5", "1.5%"), "'S&P 500' holds '1.5%' on line 2"),
        (CSV.replace("Préstamos", "S&P 500"), "'S&P 500' is a duplicate"),
        (GERMAN.replace("-1,5", "-1.5"), "mixes decimal marks"),
        ("date,x\n1970:1,1\n1970:2,2\n1971:1,3\n", "quarters or months"),
        ("date,x\n2001-02-28,1\n2001-02-29,2\n", "Line 3 has '2001-02-29'"),
        ("sasdate,x\nTransform:,5\n1/1/1959,2\n", "read_fred"),
        (b"PK\x03\x04cut short", "damaged"),
        (b"PAR1\x15\x15\x02\x19\xfc\xff\xff\xff\x7f\x08\0\0\0PAR1", "damaged.*Exceeded size limit"),
    ],
)
def test_a_faulty_file_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Loans"]}).to_excel(book, sheet_name="Read me", index=False)
        CLEAN.to_timestamp().to_excel(book, sheet_name="Data", startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "A title"
    pd.testing.assert_frame_equal(read_table(path), CLEAN)
    with pd.ExcelWriter(path, mode="a") as book:
        pd.DataFrame({"Year": [1970, 1971, 1972], "x": 1.234}).to_excel(
            book, sheet_name="Annual", index=False
        )
    with pytest.raises(ValueError, match=r"\['Data', 'Annual'\].*sheet="):
        read_table(path)
    assert read_table(path, sheet="Annual").loc["1971", "x"] == 1.234


def test_the_area_wide_model_database_agrees_with_pandas():
    path = shared_file("data/euro-area-awm.csv")
    ours, theirs = read_table(path), pd.read_csv(path, index_col=0)
    assert ours.index.astype(str).tolist() == theirs.index.tolist()
    np.testing.assert_allclose(ours, theirs, rtol=1e-14)


def test_first_trading_days_stand_for_their_months_and_scattered_days_do_not(read):
    first = pd.date_range("2021-01-01", periods=8, freq="BMS")
    scattered = first + pd.to_timedelta([3, 12, 7, 20, 9, 15, 4, 18], "D")
    months, days = (
        read(pd.DataFrame({"x": np.arange(8.0)}, dates).to_csv()).index for dates in (first, scattered)
    )
    assert months.tolist() == pd.period_range("2021-01", periods=8, freq="M").tolist()
    assert days.tolist() == scattered.tolist()


def test_two_digit_years_that_jump_take_the_shortest_span(read):
    found = read("date,x\n31-Dec-61,1\n31-Dec-10,2\n31-Dec-11,3\n")
    assert found.index.year.tolist() == [1961, 2010, 2011]


@pytest.mark.parametrize("title", ["Loans and shares\n", "Loans and shares,,\n"])
def test_a_title_on_the_first_line_is_not_taken_for_names(read, title):
    rows = CLEAN.to_csv(header=False)
    pd.testing.assert_frame_equal(read(title + rows), read(rows))
