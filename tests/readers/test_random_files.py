"""Tables written in random layouts are read back, and damaged files give a table or a ValueError."""

import csv
import io
import os
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from shrinkzoo.models import datasets

LONG = bool(os.environ.get("SHRINKZOO_LONG"))
SPELLINGS = {
    "Y": ["%Y", "%Y-%m-%d", "%d.%m.%Y", "%b %Y"],
    "Q": ["%YQ%q", "%Y-Q%q", "Q%q %Y", "%Y:%q", "%Y%q", "%Y-%m-01", "%m/%d/%Y", "%Y%m"],
    "M": ["%Y-%m", "%YM%m", "%Y%m", "%Y.%m", "%b-%y", "%Y %b", "%d/%m/%Y", "%Y%m%d", "%B %d, %Y"],
    "D": ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%Y%m%d", "%d %b %Y"],
}
NAMES = ["GDP", "S&P 500", "Prêts", "rate, 10 years", "M2", 'the "core" index', "hours; all", "Δ wages"]


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_table(rng):
    freq, rows, columns = pick(rng, "YQMD"), rng.integers(14, 40), rng.integers(2, 5)
    index = pd.period_range(f"{rng.integers(1955, 2005)}-{rng.integers(1, 13)}-09", periods=rows, freq=freq)
    values = rng.normal(size=(rows, columns)) * 10.0 ** rng.integers(-1, 6, columns) + rng.normal(
        size=columns
    )
    values = values.round(pick(rng, [1, 2, 4, 9]))
    values[1:-1][rng.random((rows - 2, columns)) < pick(rng, [0, 0.2])] = np.nan
    return pd.DataFrame(values, index, rng.choice(NAMES, columns, replace=False).tolist()), freq


def random_file(rng):
    """The bytes of a file, and the table in it."""
    frame, freq = random_table(rng)
    layout = pick(rng, ["down", "down", "described", "unnamed", "long", "across"])
    frame = frame[:: 1 if layout == "long" else pick(rng, [1, -1])]
    delimiter, mark = pick(rng, [",.", ",,", ";,", ";.", "\t.", "\t,", "|."])
    gap, form = pick(rng, ["", "NA", ".", "#N/A"]), pick(rng, ["{}", "{:,}", "{:.17e}"])
    swap = str.maketrans(".,", ",.") if mark == "," else {}
    cells = [
        [gap if np.isnan(x) else form.format(x).translate(swap) for x in row] for row in frame.to_numpy()
    ]
    dates, names = frame.index.strftime(pick(rng, SPELLINGS[freq])).tolist(), frame.columns.tolist()
    head = pick(rng, ["date", "", "TIME_PERIOD", "when"])
    body = [[date, *row] for date, row in zip(dates, cells, strict=True)]
    if layout == "down":
        rows = [[head, *names], *body]
        rows = [[*row[1:], row[0]] for row in rows] if head and rng.random() < 0.3 else rows
    elif layout == "described":
        about = {"Unit": "index", "Decimals": "2", "Published": "2024-03-05"}
        rows = [["Title", *names], *([label, *[entry] * len(names)] for label, entry in about.items()), *body]
    elif layout == "unnamed":
        rows, frame = body, frame.set_axis(range(len(names)), axis=1)
    elif layout == "long":
        rows = [["updated", "item", head or "period", "value", "flag"]]
        for j, name in enumerate(names):
            rows += [["2024-03-05", name, row[0], row[j + 1], pick(rng, ["", "p"])] for row in body]
    else:
        rows = [["series", *dates], *([name, *(row[j] for row in cells)] for j, name in enumerate(names))]
    if rng.random() < 0.3:
        rows.insert(rng.integers(1, len(rows)), [])
    above = pick(rng, [[], [["Main aggregates"]], [["Accounts 1950 to 2040"], []]])
    below = pick(rng, [[], [[], ["Source: made up"]], [[""] * len(rows[0])]])
    style = {
        "lineterminator": pick(rng, ["\n", "\r\n"]),
        "quoting": pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    }
    csv.writer(text := io.StringIO(), delimiter=delimiter, **style).writerows(above + rows + below)
    frame = frame.to_timestamp() if freq == "D" else frame
    return text.getvalue().encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])), frame


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("seed", range(30 if LONG else 1))
def test_a_table_in_a_random_layout_is_read_back_exactly(read, seed):
    for case in range(100):
        content, expected = random_file(np.random.default_rng([seed, case]))
        result = read(content)
        assert result.index.tolist() == expected.index.tolist(), case
        assert result.columns.tolist() == expected.columns.tolist(), case
        np.testing.assert_array_equal(result, expected, err_msg=f"case {case}")


FRED = (
    b"sasdate,A,B\nfactors,1,0\ntransform,5,2\n3/1/1959,2.5,1\n6/1/1959,2.75,\n9/1/1959,3,4\n12/1/1959,4,2\n"
)
PIECES = [
    *(bytes([byte]) for byte in b'",;\t\n\r -.:/09eQ\0\xff'),
    *(b"\n\n", b"1e999", b"inf", b"9999-99", b"0000", b"1970", b"1970Q1", b"2020-02-30 25:61", b"1999.99999"),
    *(b"date", b"year,month", b"OBS_VALUE", b"transform", b"sep=;\n", b"NA", "\u0661\u2212\u0130".encode()),
]
OPTIONS = [
    *({}, {}, {}, {"header": 1}, {"header": 3}, {"header": False}, {"series": "GDP"}, {"keys": "item"}),
    *(
        {"date_column": "GDP"},
        {"frequency": "Q"},
        {"frequency": "D"},
        {"decimal": ","},
        {"missing": [0, "-"]},
    ),
]


WORDS = [
    "",
    "",
    "NA",
    "x",
    "date",
    "year",
    "month",
    "value",
    "OBS_VALUE",
    "item",
    "GDP",
    "1",
    "2",
    "1.234",
    '"1,5"',
]
DATES = ["1970", "1971", "1972", "1970Q1", "1970Q2", "197001", "1970.25", "1970-02", "3/1/70", "2020-01-31"]


def jumble(rng):
    """Names, numbers and dates in any cell."""
    cells = rng.choice(WORDS + DATES, rng.integers(1, 7, 2))
    for line in (cells[0], cells[:, 0], cells[:, -1]):
        line[:] = rng.choice(pick(rng, [WORDS, DATES, line]), len(line))
    return "\n".join(map(",".join, cells)).encode()


def sound_file(rng):
    kind = pick(rng, ["text"] * 6 + ["scraps", "fred", "fred", "to_excel", "to_parquet", "to_stata"])
    if kind == "text":
        return random_file(rng)[0]
    if kind in ("fred", "scraps"):
        return FRED if kind == "fred" else b"".join(pick(rng, PIECES) for _ in range(rng.integers(1, 30)))
    frame = random_table(rng)[0].to_timestamp()
    getattr(frame.set_axis(list("abcd")[: frame.shape[1]], axis=1), kind)(buffer := io.BytesIO())
    return buffer.getvalue()


def damaged(content, rng):
    for _ in range(rng.integers(1, 5)):
        start = int(len(content) * rng.random() ** 2)
        piece = pick(rng, [pick(rng, PIECES), rng.bytes(1), b"", content[start // 2 : start]])
        content = (
            content[:start] + piece + content[start + pick(rng, [0, len(piece), len(piece), 9, 10**6]) :]
        )
    return content


@pytest.mark.slow
def test_a_damaged_file_gives_a_table_or_a_value_error_that_names_it(tmp_path):
    path, tables, cases = tmp_path / "file", 0, 20_000 if LONG else 200
    for case in range(cases):
        rng = np.random.default_rng(divmod(case, 200))
        sound = sound_file(rng) if case % 2 else None
        path.write_bytes(damaged(sound, rng) if sound else jumble(rng))
        with warnings.catch_warnings(action="ignore"):
            try:
                if sound is FRED:
                    with suppress(ValueError):
                        assert datasets.fred_codes(path).between(1, 7).all()
                    result = datasets.read_fred(path)
                else:
                    result = datasets.read_table(path, **pick(rng, OPTIONS))
            except ValueError as error:
                assert str(error).startswith(str(path)), case
                continue
        assert result.size and (result.dtypes == "float64").all() and result.columns.is_unique, case
        tables += 1
    print(f"{tables} of {cases} files gave a table")
    assert tables > cases / 40
