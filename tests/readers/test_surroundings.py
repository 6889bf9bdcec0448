"""What stands in and around a table without being a series. The numbers are made up."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from shrinkzoo.models import datasets

TIME = pd.period_range("2011Q2", periods=9, freq="Q")
TABLE = pd.DataFrame({"north": 3.5 + np.arange(9) / 4, "south": 9.25 - np.arange(9) ** 2 / 8}, TIME)
DOWN = [
    ["date", *TABLE],
    *([str(date), *row] for date, row in zip(TIME, TABLE.to_numpy().tolist(), strict=True)),
]
DATES, NORTH, SOUTH = list(map(str, TIME)), TABLE["north"].tolist(), TABLE["south"].tolist()


def as_csv(rows, **options):
    csv.writer(text := io.StringIO(), **options).writerows(rows)
    return text.getvalue()


def as_workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.fixture(params=[as_csv, as_workbook])
def write(request):
    return request.param


def same(result, expected=TABLE):
    pd.testing.assert_frame_equal(result, expected, check_names=False, check_exact=True)


@pytest.mark.parametrize("value", ["Value", "amount"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [0, 1, 4, 3, 2], [2, 0, 3, 1, 4]])
def test_a_column_that_is_constant_within_each_key_is_no_series(read, write, value, order):
    rows = [["area", "time", "base", "scale", value]]
    for name, base, scale in [("north", 2005, 0.001), ("south", 2017, 1.0)]:
        rows += [[name, str(date), base, scale, x] for date, x in TABLE[name].items()]
    rows[4][3] = ""
    content = write([[row[j] for j in order] for row in rows])
    same(read(content))
    assert read(content, series="base").iloc[0].tolist() == [2005, 2017]


def test_a_column_that_moves_within_one_key_or_is_seen_once_stays(read):
    rows = [["area", "time", "gdp", "peg", "census"]]
    for name in TABLE:
        for k, (date, x) in enumerate(TABLE[name].items()):
            rows.append([name, str(date), x, int(name == "south" and k > 4), 7.5 if k == 2 else ""])
    assert list(read(as_csv(rows))) == [f"{value}.{name}" for value in rows[0][2:] for name in TABLE]


WIDE = {
    "keys named under the dates": [["TIME", *DATES], ["GEO"], ["north", *NORTH], ["south", *SOUTH]],
    "headings": [["", *DATES], ["Large"], ["north", *NORTH], [], ["Small:"], ["south", *SOUTH], ["Small:"]],
    "numbered lines": [["Line", "", *DATES], [1, "north", *NORTH], ["", "Addenda:"], [2, "south", *SOUTH]],
    "two keys and a legend": [
        ["TIME", "TIME", *DATES],
        ["GEO (Codes)", "GEO (Labels)"],
        ["north", "The North", *NORTH],
        ["south", "The South", *SOUTH],
        [],
        ["Special value"],
        [":", "not available"],
    ],
}


@pytest.mark.parametrize("layout", WIDE)
def test_a_heading_in_a_wide_table_is_no_series(read, write, layout):
    same(read(write([["A title"], [], *WIDE[layout]])))


def test_the_line_under_the_dates_names_the_keys(read):
    assert list(read(as_csv(WIDE["two keys and a legend"]), keys="GEO (Labels)")) == [
        "The North",
        "The South",
    ]


def test_a_series_without_values_stays_if_it_is_marked_or_has_all_its_keys(read):
    marked = [["geo", *DATES], ["east", *[":"] * 9], ["north", *NORTH]]
    keyed = [["geo", "code", *DATES], ["east", "E"], ["north", "N", *NORTH]]
    for rows in (marked, keyed):
        assert read(as_csv(rows)).count().to_dict() == {"east": 0, "north": 9}


def beside(rows, cells, gap):
    """With some more cells at the end of some rows. Further rows are made as needed."""
    rows = [list(row) for row in rows] + [[] for _ in range(max(cells) + 1 - len(rows))]
    width = max(map(len, rows)) + gap
    for row, more in cells.items():
        rows[row] += [""] * (width - len(rows[row])) + more
    return rows


@pytest.mark.parametrize("lines", [[5], [0, 1], [3, 12], range(1, 10)])
def test_scratch_cells_beyond_an_empty_column_are_left_out_with_a_warning(read, write, lines):
    content = write([["A title"], *beside(DOWN, {line: [1.5, 2.5, line + 0.5] for line in lines}, 1)])
    with pytest.warns(UserWarning, match=f"Line {max(lines[0], 1) + 2} has numbers beside the table"):
        same(read(content))
    same(read(content, series=["north", "south"]))


@pytest.mark.parametrize("line", [0, 4])
def test_a_note_beside_a_table_is_no_series(read, write, line):
    same(read(write(beside(DOWN, {line: ["Source: a survey"]}, 1))))


def test_scratch_cells_beside_a_wide_table(read, write):
    with pytest.warns(UserWarning, match="Line 3 has numbers beside the table"):
        same(read(write(beside(WIDE["keys named under the dates"], {2: [1.5, 2.5]}, 1))))


@pytest.mark.parametrize("below", [[["", 1.5, 2.5]], [[], ["Last update", 2020], ["Checked", "", 3]]])
def test_scratch_cells_below_a_wide_table(read, write, below):
    with pytest.warns(UserWarning, match=f"Line {4 + len(below) // 2 + 1} has numbers, but has no name or"):
        same(read(write(WIDE["keys named under the dates"] + below)))


def test_scratch_cells_that_touch_the_table_are_refused_as_such(read, write):
    content = write([["A title"], *beside(DOWN, {5: [1.5, 2.5, 3.5]}, 0)])
    with pytest.raises(ValueError, match=r"Line 7 has '1\.5' in a column with no name"):
        read(content)
    same(read(content, series=["north", "south"]))
    content = write([["A title"], *beside(DOWN, {line: [1.5, 2.5] for line in range(1, 10)}, 0)])
    with pytest.raises(ValueError, match=r"Line 2 has fewer names .* header=2"):
        read(content)
    same(read(content, header=2, series=["north", "south"]))


def test_named_series_beyond_an_empty_column_are_read(read, write):
    same(read(write([[date, north, "", south] for date, north, south in DOWN])))


@pytest.mark.slow
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL])
def test_lines_that_a_spreadsheet_kept_in_one_cell_are_split(read, write, delimiter, quoting):
    lines = ["A title", "", *as_csv(DOWN, delimiter=delimiter, quoting=quoting).splitlines()]
    same(read(write([[line] for line in lines])))
    lines[5] = lines[5].replace("4.0", "four")
    with pytest.raises(ValueError, match="'four' on line 6"):
        read(write([[line] for line in lines]))


def test_only_the_lines_with_quotes_may_have_been_quoted(read):
    lines = as_csv(DOWN).splitlines()
    lines[0] = 'date,"north","south"'
    same(read(as_csv([[line] for line in lines], delimiter=";")))


def test_one_column_of_quoted_numbers_is_not_split(read):
    assert read('"rate, %"\n"1,5"\n"2,25"\n"3,5"\n')["rate, %"].tolist() == [1.5, 2.25, 3.5]
    assert read('"year,x"\n"1970,15"\n"1971,25"\n"1972,5"\n')["x"].tolist() == [15, 25, 5]


def test_fred_files_follow_the_same_rules(tmp_path):
    rows = beside([DOWN[0], ["transform", 1, 1], *DOWN[1:]], {0: ["", "See notes"], 4: ["revised"]}, 1)
    (path := tmp_path / "fred.csv").write_text(as_csv([[line] for line in as_csv(rows).splitlines()]))
    same(datasets.read_fred(path))
