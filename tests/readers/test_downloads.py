"""Files in the shapes that statistical offices and replication archives hand out. The numbers are made up."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from shrinkzoo.models.readers import grid

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def table(freq, start="1998", periods=15):
    index = pd.period_range(start, periods=periods, freq=freq, name="time")
    return pd.DataFrame(
        {"gdp": 3.5 + np.arange(periods) / 4, "cpi": 9.25 - np.arange(periods) ** 2 / 8}, index
    )


ANNUAL, QUARTERLY, MONTHLY = table("Y"), table("Q", "1998Q3"), table("M", "1998-10")


def text(frame, dates=None, name="date", **options):
    dates = frame.index if dates is None else dates
    return frame.set_axis(pd.Index(dates, name=name)).to_csv(**options)


def same(result, expected):
    pd.testing.assert_frame_equal(result, expected, check_freq=False, check_names=False, check_exact=True)


def fractions(shift):
    return [f"{p.year + (p.month - 1) / 12 + shift:.11f}" for p in MONTHLY.index]


@pytest.mark.parametrize("name", ["date", "", "stamp"])
@pytest.mark.parametrize(
    ("expected", "dates"),
    [
        (ANNUAL, ANNUAL.index.year),
        (ANNUAL, [f"{year}-{(year + 1) % 100:02}" for year in ANNUAL.index.year]),
        (ANNUAL, [f"{year}/{year + 1}" for year in ANNUAL.index.year]),
        (table("Y", "2000", 12), [f"{2000 + k}-{k + 1:02}" for k in range(12)]),
        (QUARTERLY, QUARTERLY.index.strftime("%Y%q")),
        (QUARTERLY, [p.year + (p.quarter - 0.5) / 4 for p in QUARTERLY.index]),
        (MONTHLY, MONTHLY.index.strftime("%Y%m")),
        (MONTHLY, MONTHLY.index.strftime("%Y%m.0")),
        (MONTHLY, MONTHLY.index.strftime("%Y%m%d")),
        (MONTHLY, MONTHLY.index.strftime("%Y.%m")),
        (MONTHLY, fractions(-1e-11)),
        (MONTHLY, fractions(1 / 24)),
        (MONTHLY[::-1], MONTHLY.index[::-1].strftime("%Y%m")),
    ],
)
def test_dates_that_are_numbers_are_found_under_any_name(read, expected, dates, name):
    same(read(text(expected, dates, name)), expected)


def test_numbers_that_only_resemble_dates_stay_series(read):
    frame = pd.DataFrame({"starts": [1850.0, 1851, 1849, 1902, 1960, 1871], "x": [1.5, 2, 3, 4, 5, 6]})
    same(read(frame.to_csv(index=False)), frame)
    assert read("year,period,transform\n2020,1,5\n2021,2,6\n2022,3,8\n").shape == (3, 2)
    census = "census,x\n1950,1\n1960,2\n1970,4\n1980,8\n"
    with pytest.warns(UserWarning, match="date_column='census'"):
        assert read(census).shape == (4, 2)
    assert read(census, date_column="census").index.year.tolist() == [1950, 1960, 1970, 1980]


@pytest.mark.parametrize(
    ("expected", "again"),
    [
        (ANNUAL, {"TIME PERIOD": ANNUAL.index.year}),
        (QUARTERLY, {"TIME PERIOD": QUARTERLY.index.astype(str)}),
        (MONTHLY, {"Fraction": fractions(1 / 24)}),
        (MONTHLY, {"time": (MONTHLY.index.to_timestamp() - pd.Timestamp("1899-12-30")).days}),
        (MONTHLY, {"year": MONTHLY.index.year, "month": MONTHLY.index.month}),
    ],
)
def test_a_second_column_of_dates_is_no_series(read, expected, again):
    content = text(expected.assign(**again), expected.index.strftime("%Y-%m-%d"), "DATE", quoting=1)
    same(read(content), expected)


@pytest.mark.parametrize(
    "dates",
    [
        (MONTHLY.index.to_timestamp() - pd.Timestamp("1899-12-30")).days,
        (MONTHLY.index.to_timestamp()[::-1] - pd.Timestamp(0)) // pd.Timedelta(seconds=1),
        *(MONTHLY.index.strftime(form) for form in ("%y%m", "%m.%Y", "01%m%Y")),
    ],
)
def test_dates_in_a_code_that_is_not_read_are_pointed_out(read, dates):
    with pytest.warns(UserWarning, match="'t' was read as a series"):
        assert read(text(MONTHLY, dates, "t")).columns.tolist() == ["t", "gdp", "cpi"]


def test_a_rising_series_of_whole_numbers_is_not_suspected(read):
    assert read("jobs\n5100\n5130\n5190\n5201\n5260\n")["jobs"].tolist() == [5100, 5130, 5190, 5201, 5260]


@pytest.mark.parametrize("start", ["2013-01", "2019-06"])
def test_two_digit_years_that_come_first_are_not_taken_for_days(read, start):
    frame = table("M", start, 24)
    content = text(frame, frame.index.strftime("%y-%m-01"))
    with pytest.raises(ValueError, match="line 2 seems to start with its year"):
        read(content)
    assert read(content, dayfirst=True, frequency="D").index.year.unique().tolist() == [2001]


@pytest.mark.parametrize(("form", "name"), [("%Y-%m-%d", "when"), ("%Y", "year")])
def test_tables_side_by_side_keep_their_own_dates(read, form, name):
    left, right = ANNUAL[["gdp"]], table("Y", "1970")[["cpi"]]
    parts = [text(part, part.index.strftime(form), name).splitlines() for part in (left, right)]
    content = "\n".join(map(",".join, zip(*parts, strict=True)))
    with pytest.warns(UserWarning, match="before 'cpi'.*date_column=2"):
        same(read(content, series="gdp"), left)
    same(read(content, date_column=2, series="cpi"), right)


def test_a_column_of_years_is_a_series_on_request(read):
    result = read(text(MONTHLY.assign(year=MONTHLY.index.year)), series="year")
    assert result["year"].tolist() == MONTHLY.index.year.tolist()


DESCRIBED = {
    "ONS": "Title,gdp,cpi\nCDID,AB12,CD34\nPreUnit,,\nUnit,m,\nRelease date,14-02-2024,14-02-2024\n"
    "Next release,To be announced,9 May 2024\nImportant notes,,\n",
    "Bundesbank": '"",gdp,cpi\n"",Real output,Consumer prices\nDecimals,2,3\nunit multiplier,One,One\n'
    "last update,2024-02-14 08:00:00,2024-02-15 08:00:00\n",
    "RBA": "H1 OUTPUT AND PRICES\nTitle,gdp,cpi\nFrequency,Monthly,Monthly\n\n\nSource,ABS,ABS\n"
    "Publication date,14-Feb-2024,14-Feb-2024\nSeries ID,GGDP,GCPI\n",
    "Federal Reserve": "Series Description,Output,Prices\nUnit:,Index,Index\n"
    "Multiplier:,1,1\nTime Period,gdp,cpi\n",
    "Shiller": "Some data,,\n,Real,Consumer\n,Output,Prices\nDate,gdp,cpi\n",
}


@pytest.mark.parametrize("source", DESCRIBED)
def test_rows_that_describe_the_series_are_passed_over(read, source):
    same(read(DESCRIBED[source] + text(MONTHLY, header=False)), MONTHLY)


def test_any_row_of_descriptions_can_give_the_names(read):
    same(
        read(DESCRIBED["ONS"] + text(MONTHLY, header=False), header=2),
        MONTHLY.set_axis(["AB12", "CD34"], axis=1),
    )


@pytest.mark.parametrize("date", ["1998-10", "1999-04", "1999-12"])
def test_a_row_with_a_faulty_date_is_never_taken_for_a_description(read, date):
    with pytest.raises(ValueError, match="'l99"):
        read(text(MONTHLY).replace(date, "l" + date[1:]))


def test_no_row_or_column_of_numbers_changes_its_role_without_a_word(read):
    with pytest.warns(UserWarning, match="Line 2 holds numbers but no date"):
        same(read(text(MONTHLY).replace("1998-10", "Weight")), MONTHLY[1:])
    with pytest.warns(UserWarning, match="'stamp' was read as a series"):
        read(text(MONTHLY, [f"{int(date):,}" for date in MONTHLY.index.strftime("%Y%m")], "stamp"))
    with pytest.raises(ValueError, match="'oops' on line 2"):
        read("a,b\noops,1.25\n0.25,2.5\n0.75,3.5\n")


def test_a_column_of_flags_is_no_series(read):
    content = '"",X,X_FLAGS\nunit,percent,\n2020-05,1.5,\n2020-06,.,No value available\n"",Note: made up,\n'
    np.testing.assert_array_equal(read(content), [[1.5], [np.nan]])


def test_stacked_frequencies_are_named_and_one_can_be_chosen(read):
    parts = {"Y": (ANNUAL, "%Y"), "Q": (QUARTERLY, "%Y Q%q"), "M": (MONTHLY, "%Y %b")}
    content = DESCRIBED["ONS"] + "".join(
        text(f, f.index.strftime(form), header=False) for f, form in parts.values()
    )
    with pytest.raises(ValueError, match=r"annual \(line 8\), quarterly \(line 23\), monthly.*frequency='Q'"):
        read(content)
    for frequency, (expected, _) in parts.items():
        same(read(content, frequency=frequency), expected)
    with pytest.raises(ValueError, match="several frequencies"):
        read(content, frequency="D")


def test_frequency_settles_what_the_dates_count(read):
    content = "date,x\n1970:1,1\n1970:2,2\n1970:3,3\n"
    assert [str(read(content, frequency=f).index[-1]) for f in ("Q", "monthly")] == ["1970Q3", "1970-03"]
    with pytest.raises(ValueError, match="1998Q4 has several dates"):
        read(text(MONTHLY), frequency="Q")


@pytest.mark.parametrize("order", [1, -1])
def test_part_of_a_month_is_named(read, order):
    days = [*MONTHLY.index[:-1].to_timestamp(), pd.Timestamp("1999-11-17")][::order]
    with pytest.raises(ValueError, match=r"1999-11 has two rows.*frequency='D'"):
        read(text(MONTHLY, days))
    assert read(text(MONTHLY, days), frequency="D").index.tolist() == days


def test_notes_in_the_cells_below_the_data_are_left_out(read):
    same(read(text(MONTHLY, MONTHLY.index.strftime("%Y.%m")) + ",December is a guess,estimated\n"), MONTHLY)


def test_a_second_table_is_named_and_can_be_read(read):
    first = text(MONTHLY, MONTHLY.index.strftime("%Y%m"), "")
    content = f"From a database, 2024\n\n{first}\n Annual: all months\n{text(ANNUAL, name='')}\nCopyright\n"
    with pytest.warns(UserWarning, match="'Annual: all months'.*header=21") as caught:
        same(read(content), MONTHLY)
    assert caught[0].filename.endswith("conftest.py")
    same(read(content, header=21), ANNUAL)


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"float_format": "%.4f"}])
@pytest.mark.parametrize("missing", [-99.99, [-999, -99.99], np.float64(-99.99)])
def test_a_number_may_mark_missing_values(read, missing, options):
    expected = MONTHLY.mask(MONTHLY == 4)
    content = text(expected.fillna(-99.99), **options)
    same(read(content, missing=missing), expected)
    with pytest.warns(UserWarning, match="'gdp' holds -99.99 on line 4.*missing=-99.99"):
        same(read(content), expected.fillna(-99.99))


def test_three_decimals_are_decimals_between_bare_commas_only(read):
    content = "observation_date,CPI\n2020-01-01,259.127\n2020-02-01,259.250\n"
    assert read(content)["CPI"].tolist() == [259.127, 259.25]
    for ambiguous in (content.replace(",", ";"), 'date,CPI\n2020-01-01,"259,127"\n2020-02-01,"259,250"\n'):
        with pytest.raises(ValueError, match="ambiguous"):
            read(ambiguous)


def test_names_parted_by_spaces_stand_over_their_own_columns(read):
    content = text(MONTHLY, MONTHLY.index.strftime("%Y%m"), "", sep=" ")
    same(read(content), MONTHLY)
    same(read(content, series="cpi"), MONTHLY[["cpi"]])
    titled = f"This file was created using the 202401 database.\n\n{content}"
    with pytest.raises(ValueError, match=r"Line 1 has 8 words, but the data have 3 columns.*header="):
        read(titled)
    same(read(titled, header=3), MONTHLY)
    with pytest.raises(ValueError, match="Line 1 has 4 words"):
        read("date real" + content)
    with pytest.warns(UserWarning, match="Line 4 has fewer cells"):
        read("date" + content.replace(" 4.0 ", "     "))


def test_names_that_may_be_one_column_short_are_pointed_out(read):
    with pytest.warns(UserWarning, match="The dates stand under 'gdp'"):
        read(text(MONTHLY).removeprefix("date,"), series="cpi")


def test_files_without_names(read):
    unnamed = MONTHLY.set_axis([0, 1], axis=1)
    matlab = "".join(f"  {a:.7e}  {b: .7e}\n" for a, b in MONTHLY.to_numpy())
    same(read(matlab), unnamed.reset_index(drop=True))
    same(read(text(MONTHLY, header=False)), unnamed)
    same(
        read(text(MONTHLY, MONTHLY.index.strftime("%Y%m"), header=False), series=1),
        MONTHLY[["cpi"]].set_axis([1], axis=1),
    )


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1,5\n2.5,3.5\n2.25,3.75\n", {"header": 1}, {"1": [2.5, 2.25], "5": [3.5, 3.75]}),
        ("1,5\n2.5,3.5\n2.25,3.75\n", {"header": False}, {0: [1, 2.5, 2.25], 1: [5, 3.5, 3.75]}),
        ("1,5\n2,25\n", {"decimal": "."}, {0: [1, 2], 1: [5, 25]}),
        ("1,5\n2,25\n", {"header": False}, {0: [1.5, 2.25]}),
    ],
)
def test_a_first_line_of_numbers_may_be_ambiguous(read, content, options, expected):
    with pytest.raises(ValueError, match="{}={!r}".format(*next(iter(options.items())))):
        read(content)
    assert read(content, **options).to_dict("list") == expected


def sdmx(frame):
    long = frame.rename_axis(index="TIME_PERIOD", columns="item").stack().rename("OBS_VALUE").reset_index()
    long.insert(0, "LAST UPDATE", "21/03/24 23:00:00")
    long.insert(0, "DATAFLOW", "OFFICE:ACCOUNTS(1.0)")
    long.insert(4, "Item", "Label of " + long["item"])
    return long.assign(OBS_FLAG=np.where(long.index % 7 == 3, "p", ""), UNIT_MULT=6, BASE_PER=2015)


@pytest.mark.parametrize("expected", [ANNUAL, QUARTERLY, MONTHLY])
@pytest.mark.parametrize("series", [None, "OBS_VALUE"])
def test_a_long_table_gives_one_column_a_key(read, expected, series):
    shuffled = sdmx(expected).sample(frac=1, random_state=0).to_csv(index=False)
    same(read(shuffled, series=series)[["gdp", "cpi"]], expected)
    same(read(shuffled, series="cpi"), expected[["cpi"]])
    one = sdmx(expected[["gdp"]]).to_csv(index=False)
    same(read(one, series=series), expected[["gdp"]].set_axis(["OBS_VALUE"], axis=1))


@pytest.mark.parametrize("form", ["%Y-S1", "%Y-W01"])
def test_half_years_and_weeks_never_become_keys(read, form):
    coded = ANNUAL.set_axis(ANNUAL.index.strftime(form))
    with pytest.raises(ValueError, match=f"Line 2 has '{coded.index[0]}' where a date"):
        read(sdmx(coded).to_csv(index=False))
    same(read(text(ANNUAL.assign(code=coded.index), ANNUAL.index.strftime("%Y-01-04"))), ANNUAL)


def test_a_stamp_dates_the_rows_only_with_a_warning(read):
    seasons = ANNUAL.set_axis(ANNUAL.index.strftime("Winter %Y"))
    with pytest.warns(UserWarning, match="dated by 'LAST UPDATE'"):
        assert len(read(sdmx(seasons).to_csv(index=False))) == 1


def test_the_constant_codes_of_a_long_table_are_no_series(read):
    long = sdmx(QUARTERLY)[["item", "TIME_PERIOD", "UNIT_MULT", "BASE_PER", "OBS_VALUE"]]
    same(read(long.rename(columns={"OBS_VALUE": "Value"}).to_csv(index=False)), QUARTERLY)


def test_eurostats_days_and_the_world_banks_ellipsis(read):
    result = read("time,x\n2020M01D30,…\n2020M01D31,2.5\n")
    same(result, pd.DataFrame({"x": [np.nan, 2.5]}, pd.date_range("2020-01-30", periods=2, unit="us")))


def test_series_of_a_long_table_are_not_spliced_where_they_do_not_overlap(read):
    expected = ANNUAL.assign(gdp=ANNUAL["gdp"][:6], cpi=ANNUAL["cpi"][6:])
    same(read(sdmx(expected).dropna().to_csv(index=False)), expected)


def test_a_key_in_two_spellings_is_pointed_out(read):
    with pytest.warns(UserWarning, match="'GDP' and 'gdp' were read as two series"):
        assert read(sdmx(ANNUAL).to_csv(index=False).replace("gdp", "GDP", 1)).shape == (15, 3)


def test_several_keys_and_several_values(read):
    panel = pd.concat({"DE": ANNUAL, "NA": 2 * ANNUAL}, names=["geo"]).reset_index()
    result = read(panel.to_csv(index=False))
    assert result.columns.tolist() == ["gdp.DE", "gdp.NA", "cpi.DE", "cpi.NA"]
    np.testing.assert_array_equal(result[["gdp.NA", "cpi.NA"]], 2 * ANNUAL)
    backwards = read(panel[::-1].to_csv(index=False))
    same(backwards, result[["gdp.NA", "gdp.DE", "cpi.NA", "cpi.DE"]])
    long = panel.melt(["geo", "time"]).to_csv(index=False)
    np.testing.assert_array_equal(read(long, series=["NA.gdp", "NA.cpi"]), 2 * ANNUAL)
    with pytest.raises(ValueError, match=r"Line 32 repeats 1998 for 'DE'.*keys="):
        read(long, keys="geo")


def test_keys_that_are_numbers_are_asked_for(read):
    panel = pd.concat({111: ANNUAL, 134: 2 * ANNUAL}, names=["code"]).to_csv()
    with pytest.warns(UserWarning, match="Line 17 repeats the date 1998.*keys="):
        assert read(panel).shape == (30, 3)
    np.testing.assert_array_equal(read(panel, keys="code", series="cpi")["134"], 2 * ANNUAL["cpi"])


def test_two_digit_years_of_a_long_table_start_again_with_each_series(read):
    expected = table("Y", "1948", 70)
    long = expected.set_axis(expected.index.strftime("%d-%b-%y")).reset_index().melt("time")
    same(read(long.to_csv(index=False)), expected)


@pytest.mark.parametrize("expected", [ANNUAL, QUARTERLY, MONTHLY, ANNUAL[::-1]])
def test_dates_across(read, expected):
    same(read(expected.T.rename_axis("series").to_csv(sep="\t")), expected)
    same(read(expected.T.assign(series=expected.columns).to_csv(index=False)), expected)


@pytest.mark.parametrize("form", ["%Y", "%Y [YR%Y]"])
def test_the_world_banks_layouts(read, form):
    wide = ANNUAL.set_axis(ANNUAL.index.strftime(form)).T
    wide.index = pd.MultiIndex.from_tuples(
        [("Chad", "gdp", "A.B"), ("Chad", "cpi", "C.D")], names=["Country", "Name", "Code"]
    )
    content = f'"Source","WDI",\n\n"Updated","2024-03-28",\n\n{wide.to_csv()}\nUpdated: 03/28/2024\n'
    same(read(content), ANNUAL)
    same(
        read(content, keys=["Country", "Code"], series="Chad.C.D"),
        ANNUAL[["cpi"]].set_axis(["Chad.C.D"], axis=1),
    )


def test_eurostats_flags_inside_the_cells(read):
    content = "unit,geo\\TIME_PERIOD\t2020-Q1 \t2020-Q2 \t2020-Q3 \n"
    content += "PC,AT\t1.5 \t-2.25 p\t: \nPC,BE\t: c\t3 \t4.5 be\n"
    expected = pd.DataFrame(
        {"PC,AT": [1.5, -2.25, np.nan], "PC,BE": [np.nan, 3, 4.5]}, table("Q", "2020", 3).index
    )
    same(read(content), expected)


def test_vintages_across_and_dates_down_are_one_column_a_vintage(read):
    expected = QUARTERLY.set_axis(["2003-01-15", "2003-04-15"], axis=1)
    same(read(text(expected), header=1), expected)


def test_hours_with_offsets_are_read_across_a_change_of_clocks(read):
    hours = pd.date_range("2021-10-30 20:00", periods=15, freq="h", tz="Europe/Berlin")
    assert read(text(MONTHLY, hours)).index.tolist() == hours.tolist()
    days = pd.date_range("2021-10-25", periods=15, tz="Europe/Berlin")
    assert read(text(MONTHLY, days)).index.tolist() == days.tz_localize(None).tolist()


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


EXACT = QUARTERLY.assign(gdp=np.exp(QUARTERLY["gdp"]), cpi=QUARTERLY["cpi"].mask(QUARTERLY["cpi"] < 0))
FLAT = EXACT.to_timestamp().reset_index()


@pytest.mark.parametrize(
    "write",
    [
        EXACT.to_parquet,
        EXACT.to_timestamp().tz_localize("Europe/London").rename_axis(None).to_parquet,
        FLAT.to_parquet,
        FLAT.melt("time").to_parquet,
        lambda file: FLAT.to_stata(file, write_index=False, version=114),
        lambda file: FLAT.to_stata(file, write_index=False, version=118, convert_dates={"time": "tq"}),
        lambda file: EXACT.assign(year=EXACT.index.year, qtr=EXACT.index.quarter).to_stata(
            file, write_index=False
        ),
        lambda file: FLAT.to_stata(file, version=118),
    ],
)
def test_stata_and_parquet(read, write):
    same(read(saved(write)), EXACT)


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_workbook_may_mix_numbers_with_numbers_as_text(read):
    book = workbook([["year", "x"], [1970, 1.125], [1971, "2,5"], [1972, "#DIV/0!"], [1973, True]])
    book.active["XFD9000"].number_format = "0.00"
    np.testing.assert_array_equal(read(saved(book.save))["x"], [1.125, 2.5, np.nan, 1])


def test_the_size_limit(read, monkeypatch):
    book = workbook([["x"], [1.5], [2.5]])
    with zipfile.ZipFile(packed := io.BytesIO(saved(book.save)), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", " " * 200_000)
    book.active["XFD4000"] = 1
    with pytest.raises(
        ValueError, match="4,000 rows by 16,384 columns, and the size limit is 50,000,000 cells"
    ):
        read(saved(book.save))
    with pytest.raises(ValueError, match="by 10,001 columns, and the size limit"):
        read("x,y\n" + "1,2\n" * 5000 + "," * 10_000)
    monkeypatch.setattr(grid, "MAX_BYTES", 100_000)
    with pytest.raises(ValueError, match=r"Unpacked, the workbook has.*size limit"):
        read(packed.getvalue())
    with pytest.raises(ValueError, match=r"The file has.*size limit"):
        read("x\n" + "1\n" * 50_000)
