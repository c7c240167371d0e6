"""Dates in parts, values across, fixed widths and several tables, with invented numbers."""

import numpy as np
import pandas as pd
import pytest

from bayeslm import read_series
from tests.reading.support import (
    follow,
    labels,
    noise,
    read,
    refusal,
    table,
    workbook,
)

MONTHS = pd.period_range("1994-01", periods=48, freq="M")
QUARTERS = pd.period_range("1994Q1", periods=48, freq="Q")
DAYS = pd.date_range("2019-12-10", periods=96)[::2]
YEAR_OF_DAYS = pd.date_range("2019-11-10", periods=96)
HOURS = pd.date_range("2019-12-30 07:00", periods=48, freq="h")
Y, OTHER = noise(48), noise(49)[1:]
GRID, YEARS = Y.reshape(4, 12), range(1994, 1998)


def assert_read(y, index, values=Y):
    assert (y.index.tolist(), y.tolist()) == (list(index), list(values))


@pytest.mark.parametrize("header", ["", "Date;y"])
@pytest.mark.parametrize(
    ("index", "texts"),
    [
        (MONTHS, MONTHS.strftime("%Y.%m")),
        (MONTHS, MONTHS.strftime("%Y,%m").str.removesuffix("0")),
        (MONTHS, [f"{x.year}.{x.month}" for x in MONTHS]),
        (QUARTERS, QUARTERS.strftime("%Y.%q")),
    ],
)
def test_a_year_with_its_month_or_quarter_after_a_dot(index, texts, header):
    text = table(texts, Y, header=header, separator=";")
    assert_read(read(text), index)
    assert read(text, start=texts[-3].replace(",", ".")).index[0] == index[-3]


@pytest.mark.parametrize("step", [0.1, 0.25, 1 / 12])
def test_decimal_years_stay_numbers(step):
    years = (1994 + step * np.arange(48)).round(2)
    assert_read(read(table(years, Y, header="year,y")), years)


@pytest.mark.parametrize(
    ("index", "parts", "header"),
    [
        (DAYS, "year month day", ""),
        (DAYS, "day month year", ""),
        (DAYS, "month day year", ""),
        (DAYS[-12:], "year month day", ""),
        (DAYS, "year month day", "YEAR MO DY y"),
        (DAYS, "year day_of_year", "YEAR DOY y"),
        (YEAR_OF_DAYS, "year day_of_year", ""),
        (HOURS, "year month day hour", ""),
        (
            pd.date_range("2020-01-30 20:00", periods=48, freq="40min"),
            "year month day hour minute",
            "",
        ),
        (MONTHS[9:15], "year month", ""),
        (MONTHS, "month year", ""),
        (QUARTERS, "year quarter", ""),
    ],
)
def test_dates_in_separate_columns(index, parts, header):
    values = noise(index.size)
    columns = [getattr(index, part) for part in parts.split()]
    assert_read(read(table(*columns, values, header=header, separator=" ")), index, values)


def test_the_numbers_of_a_few_series_are_not_months():
    text = table(np.repeat(range(1990, 2006), 3), [1, 2, 3] * 16, Y)
    with pytest.raises(ValueError, match="several series") as caught:
        read(text, column="column 3")
    y = read(text, column="column 3", **follow(str(caught.value)))
    assert_read(y, range(1990, 2006), Y[::3])


def test_no_advice_picks_one_part_of_each_date():
    with pytest.raises(ValueError, match=r"'day' .* completes the dates") as caught:
        read(table(np.repeat([5, 6], 24), [*range(1, 25)] * 2, Y, header="month,day,y"), column="y")
    assert "--where" not in str(caught.value)


def test_advice_keeps_the_conditions_that_were_given():
    keys = [np.repeat(["DE", "FR"], 24), np.tile(np.repeat(["men", "women"], 12), 2)]
    text, options = table(*keys, [*MONTHS[:12]] * 4, Y, header="geo,sex,date,y"), {}
    for _ in keys:
        with pytest.raises(ValueError, match="several series") as caught:
            read(text, **options)
        options = follow(str(caught.value))
    assert_read(read(text, **options), MONTHS[:12], Y[:12])


@pytest.mark.parametrize(
    "columns",
    [
        [*GRID.T, GRID.mean(1).round(2)],
        [*GRID.T, GRID.sum(1).round(2)],
        [GRID.mean(1).round(2), *GRID.T],
        [*GRID.T, GRID[:, :3].mean(1).round(2), GRID.mean(1).round(2)],
    ],
)
def test_twelve_months_beside_their_summary(columns):
    assert_read(read(table(YEARS, *columns, separator=" ")), MONTHS)


def test_one_unnamed_month_of_each_year_is_said_to_be():
    y = read(table(YEARS, *GRID.T), column="column 3")
    assert y.tolist() == GRID[:, 1].tolist() and "one month" in y.attrs["notes"][0]


@pytest.mark.parametrize(
    ("header", "month", "year"),
    [("date", "%Y%m", "{}13"), ("date", "%Y%m", "{}"), ("year,month", "%Y,%b", "{},Annual")],
)
def test_the_rows_of_years_among_their_months_are_left_out(header, month, year):
    dates = np.column_stack(
        [np.reshape(list(MONTHS.strftime(month)), (4, 12)), list(map(year.format, YEARS))]
    )
    text = table(dates.ravel(), np.column_stack([GRID, OTHER[:4]]).ravel(), header=f"{header},y")
    assert_read(read(text, date_order="ymd"), MONTHS)


def test_names_with_spaces_between_them_over_commas():
    assert_read(read("# date z y\n" + table(MONTHS, OTHER, Y), column="y"), MONTHS)


def test_thirteen_series_are_not_months():
    with pytest.raises(ValueError, match=r"several columns.*If twelve of them are months"):
        read(table(YEARS, *GRID.T, OTHER[:4]))


def test_the_days_of_a_month_and_the_hours_of_a_day_across():
    days, values = pd.date_range("2020-01-01", "2020-03-31"), noise(91)
    grid = pd.Series(values, [days.year, days.month, days.day]).unstack()
    assert_read(read(grid.rename_axis(["year", "month"]).to_csv()), days, values)
    header = "date," + ",".join(f"H{hour:02}" for hour in range(24))
    y = read(table(days[:2].date, *Y.reshape(2, 24).T, header=header))
    assert_read(y, pd.date_range("2020", periods=48, freq="h"))


def test_quarters_down_and_years_across():
    header = "," + ",".join(map(str, range(1994, 2006)))
    assert_read(read(table(["Q1", "Q2", "Q3", "Q4"], *Y.reshape(12, 4), header=header)), QUARTERS)


@pytest.mark.parametrize("heading", ["Annual\n{}", "X{}", "{} estimate"])
def test_years_across_under_headings_with_words(heading):
    years = range(1990, 2002)
    rows = [["Rates"], ["Series", *map(heading.format, years)]]
    rows += [[name, *row] for name, row in zip("abcd", GRID.tolist(), strict=True)]
    assert_read(read_series(workbook(Data=rows), "b"), years, GRID[1])
    with pytest.raises(ValueError, match="several series") as caught:
        read_series(workbook(Data=rows))
    assert_read(read_series(workbook(Data=rows), **follow(str(caught.value))), years, GRID[0])


def test_one_date_of_several_series_is_not_taken_for_a_series():
    text = table("abcd", *GRID.T[:3], header="name,1990,1991,1992")
    refusal(text, "one date of each series", column="1991")


FIRST = table(MONTHS, Y, header="date,y")
SPACED = [table(MONTHS.year, MONTHS.month, values, separator=" ") for values in (Y, OTHER)]


@pytest.mark.parametrize(
    ("text", "second"),
    [
        (FIRST + "\nAdjusted\n" + table(MONTHS, OTHER, header="date,y"), OTHER),
        (FIRST + "\n" + table(MONTHS, OTHER), OTHER),
        (FIRST + table(MONTHS, OTHER, header="date,z"), OTHER),
        (FIRST + "\nYearly\n" + table(YEARS, OTHER[:4], header="year,z"), OTHER[:4]),
        (FIRST + "\n" + table(MONTHS + 48, OTHER, header="date,z"), OTHER),
        ("% Air\n" + SPACED[0] + "\n% Water\n" + SPACED[1], OTHER),
        ("# year month y\n" + SPACED[0] + "# Water\n" + SPACED[1], OTHER),
    ],
    ids=range(7),
)
def test_two_tables_are_refused_until_one_is_chosen(text, second):
    assert_read(read(text, **follow(refusal(text, "two tables"))), MONTHS)
    assert read(text, table=2).tolist() == list(second)


@pytest.mark.parametrize(
    ("text", "second"),
    [
        (FIRST + "\nYearly\n" + table(YEARS, OTHER[:4], header="year,y"), OTHER[:4]),
        (
            "".join(
                f"{year} {' '.join(map(str, row))} {row.mean():.2f}\n{year}{f' {year % 90}' * 12}\n"
                for year, row in zip(YEARS, GRID, strict=True)
            ),
            np.repeat(YEARS, 12) % 90,
        ),
    ],
    ids=["yearly", "coverage"],
)
def test_a_table_that_supplements_the_first_is_left_out_and_the_advice_gives_it(text, second):
    y = read(text)
    assert_read(y, MONTHS)
    assert read(text, **follow(y.attrs["notes"][0])).tolist() == list(second)


def test_a_column_is_found_in_the_table_that_has_it():
    assert_read(
        read(FIRST + "\n" + table(MONTHS, OTHER, header="date,z"), column="z"), MONTHS, OTHER
    )


def test_each_wide_table_has_its_own_dates():
    text = "geo,1990,1991,1992\nDE,1.5,4,2\n\nLater\ngeo,2000,2001,2002\nFR,7,3.5,6\n"
    assert read(text, column="FR").to_dict() == {2000: 7, 2001: 3.5, 2002: 6}


def test_tables_side_by_side_have_their_own_dates():
    text = table(MONTHS, Y, [""] * 48, QUARTERS, OTHER, header="date,y,,date,z")
    assert_read(read(text, column="z"), QUARTERS, OTHER)


def test_groups_of_a_long_table_are_no_tables():
    groups = [table([geo] * 48, MONTHS, values) for geo, values in (("DE", OTHER), ("FR", Y))]
    assert_read(read("geo,date,y\n" + "\n".join(groups), where={"geo": "FR"}), MONTHS)


def test_a_table_that_is_not_there():
    for text, message in ((FIRST, "not a file of several"), (FIRST + FIRST, "has no table 3")):
        with pytest.raises(ValueError, match=message):
            read(text, table=3)


def test_years_quarters_and_months_in_one_column():
    dates = [*YEARS, *QUARTERS[:16].strftime("%Y Q%q"), *MONTHS.strftime("%Y %b")]
    text = table(dates, [*OTHER[:20], *Y], header="Title,Prices\nUnit,%")
    y = read(text)
    assert_read(y, MONTHS)
    assert_read(read(text, **follow(y.attrs["notes"][0])), YEARS, OTHER[:4])
    assert_read(read(text, frequency="quarter"), QUARTERS[:16], OTHER[4:20])
    with pytest.raises(ValueError, match="does not aggregate"):
        read(FIRST, frequency="year")


def test_a_series_that_changes_its_frequency_loses_no_rows_unasked():
    text = table([*range(1980, 1994), *MONTHS], [*OTHER[:14], *Y], header="date,y")
    assert read(text, **follow(refusal(text, "14 years and 48 months"))).size == 14
    assert_read(read(text, frequency="month"), MONTHS)


ALIGNED = "".join(
    f"{x.year}{x.month:4}{a:12.2f}{b:12.2f}\n" for x, a, b in zip(MONTHS, OTHER, Y, strict=True)
)


@pytest.mark.parametrize(
    ("comments", "column"),
    [
        ("#                raw        mean\n#              value       level\n", "mean level"),
        ("#                raw        mean\n#              value       level\n", "level"),
        ("#                raw        mean\n#              value       level\n", "column 4"),
        ("Year  Mo   Raw value  Mean level\n", "mean level"),
        ("% Year, Month, Raw, Level\n%\n", "level"),
        ("# Columns: year, month, raw value, mean level\n# Made in our lab\n", "mean level"),
        ("# Column 1: year\n# Column 2: month\n# Column 3: raw\n# Column 4: level\n", "level"),
    ],
)
def test_names_in_comments_and_over_aligned_columns(comments, column):
    assert_read(
        read("# Readings at our station, by month\n#\n" + comments + ALIGNED, column=column), MONTHS
    )


@pytest.mark.parametrize("filler", ["******", "      ", "-99.99"])
def test_fixed_widths_with_cells_that_run_together_or_are_empty(filler):
    cells = [filler if n in (12, 13, 30) else f"{x:6.2f}" for n, x in enumerate(Y)]
    text = table(YEARS, *np.reshape(cells, (4, 12)).T, separator="")
    header = "Year" + "".join(MONTHS[:12].strftime("   %b")) + "\n"
    y = read(header + text)
    assert labels(y[y.isna()]) == ["1995-01", "1995-02", "1996-07"]
    assert y.dropna().tolist() == np.delete(Y, [12, 13, 30]).tolist()


def test_columns_that_line_up_on_the_left_may_have_empty_cells():
    cells = ["" if n == 7 else x for n, x in enumerate(OTHER)]
    lines = [f"{x}  {a:<8}{b}\n" for x, a, b in zip(MONTHS, cells, Y, strict=True)]
    text = "date     a       b\n" + "".join(lines)
    assert_read(read(text, column="b"), MONTHS)
    assert labels(read(text, column="a").loc[pd.isna]) == ["1994-08"]


def test_a_long_cell_is_not_cut_in_two_to_fill_an_empty_one():
    lines = [f"{year}  {year % 7}.5 {year % 5}.25\n" for year in range(1990, 2000)]
    lines[4] = "1994  123.75\n"
    refusal("year  a   b\n" + "".join(lines), "Line 6 .* 2 fields", column="b")


def test_a_row_that_is_commented_out_is_not_read():
    lines = ALIGNED.splitlines(keepends=True)
    lines[5] = "# " + lines[5]
    y = read("".join(lines), column="column 4")
    assert y.size == 48 and labels(y[y.isna()]) == ["1994-06"]


def test_years_and_months_that_are_written_as_floats():
    assert_read(
        read(table(1.0 * MONTHS.year, 1.0 * MONTHS.month, Y, header="year,month,y")), MONTHS
    )
    header = "year," + ",".join(MONTHS.strftime("%b")[:12])
    assert_read(read(table(map(float, YEARS), *GRID.T, header=header)), MONTHS)


def test_a_year_and_its_week():
    mondays = pd.date_range("2020-06-01", periods=48, freq="7D")
    weeks = mondays.isocalendar()
    assert_read(read(table(weeks["year"], weeks["week"], Y, header="year,week,y")), mondays)


@pytest.mark.parametrize(
    "names",
    [" ".join(f"M{n:02}" for n in range(1, 13)), "Ene Feb Mar Abr May Jun Jul Ago Sep Oct Nov Dic"],
)
def test_months_across_by_number_or_in_another_language(names):
    assert_read(read(table(YEARS, *GRID.T, header="year," + names.replace(" ", ","))), MONTHS)


def test_vintages_of_one_series_keep_their_dates_down_the_side():
    text = table(YEARS, *GRID.T[:3], header="year,2000,2001,2002")
    refusal(text, "2000, 2001, 2002.*--column")
    assert_read(read(text, column="2001"), YEARS, GRID[:, 1])


def test_a_padded_range_of_years_is_no_header():
    rows = table(YEARS, *np.char.mod("%7.2f", GRID.T), separator=" ")
    assert_read(read("1994 1997\n" + rows), MONTHS)


def test_footnote_marks_and_remarks_may_stand_out_of_their_columns():
    lines = ["yyyy  mm        rain         sun", *ALIGNED.splitlines()]
    lines[5] = lines[5][:20] + "*" + lines[5][21:] + "#"
    lines[-1] += "  Provisional"
    assert_read(read("\n".join(lines), column="rain"), MONTHS, OTHER)
    assert_read(read("\n".join(lines), column="sun"), MONTHS)


def test_a_title_and_units_that_are_repeated_on_each_page_are_skipped():
    top = "Levels\ndate,y\n,(m)"
    text = table(MONTHS[:20], Y[:20], header=top) + table(MONTHS[20:], Y[20:], header=top)
    assert_read(read(text), MONTHS)


def test_dates_in_digits_are_found_beside_a_stations_number():
    digits = YEAR_OF_DAYS[:49].delete(7).strftime("%Y%m%d")
    y = read(table([433] * 48, digits, Y, header="STATIONS_ID;MESS_DATUM;y", separator=";"))
    assert y.dropna().tolist() == Y.tolist() and labels(y[y.isna()]) == ["20191117"]


@pytest.mark.parametrize("form", ["%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"])
def test_times_in_digits_are_timestamps(form):
    assert_read(read(table(HOURS.strftime(form), Y, header="start,y")), HOURS)


@pytest.mark.parametrize("header", ["YY MM DD hh mm y", "yr mo dy hr mn y"])
def test_a_name_that_serves_months_and_minutes_is_told_by_its_place(header):
    times = pd.date_range("2020-01-30 20:00", periods=48, freq="10min")
    text = table(times.strftime("%Y %m %d %H %M"), Y, header=header, separator=" ")
    assert_read(read(text), times)


def test_two_tables_of_one_year_are_told_apart_by_their_months():
    text = "\n".join(table([1994] * 12, range(1, 13), values) for values in GRID[:2])
    refusal(text, "two tables")
    assert_read(read(text, table=2), MONTHS[:12], GRID[1])
