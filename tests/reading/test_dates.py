from itertools import pairwise

import pandas as pd
import pytest

from tests.reading.support import (
    DAYS,
    MONTHLY_DATES,
    MONTHS,
    QUARTERS,
    SPELLINGS,
    VALUES,
    labels,
    read,
    read_rows,
)


@pytest.mark.parametrize(
    ("clean", "spelled"),
    [
        (DAYS, "30/12/2021|31/12/2021|3/1/2022"),
        (DAYS, "12/30/2021|12/31/2021|01/03/2022"),
        (DAYS, "12/30/21|12/31/21|1/3/22"),
        (DAYS, "30.12.2021|31.12.2021|03.01.2022"),
        (DAYS, "12.30.2021|12.31.2021|01.03.2022"),
        (DAYS, "30-Dec-21|31-Dec-21|3-Jan-22"),
        (DAYS, "30DEC2021|31DEC2021|03JAN2022"),
        (DAYS, "Thu, Dec 30, 2021|Friday, December 31st, 2021|Jan. 3, 2022"),
        (DAYS, "30. Dezember 2021|31 déc. 2021|3 de enero de 2022"),
        (DAYS, "2021年12月30日|2021年12月31日|2022年1月3日"),
        (["2020-12-21", "2020-12-28", "2021-01-04"], "2020-W52|2020W53|2021-W01"),
        (["2021-01-01", "2021-07-01", "2022-01-01"], "2021-S1|2021 H2|2022-S1"),
        (MONTHS, "Nov 2021|December 2021|janv. 2022"),
        (MONTHS, "Nov-21|Dec-21|Jan-22"),
        (MONTHS, "2021M11|2021m12|2022-M01"),
        (MONTHS, "2021MM11|2021MM12|2022MM01"),
        (QUARTERS, "2021KW03|2021KW04|2022KW01"),
        (MONTHS, "2021 NOV|2021 DEC|2022 JAN"),
        (MONTHS, "11/2021|12/2021|1/2022"),
        (MONTHS, "11.2021|12.2021|01.2022"),
        (QUARTERS, "Q3 2021|Q4-2021|Q1/22"),
        (QUARTERS, "2021 Q3|2021q4|2022:Q1"),
        (QUARTERS, "3Q21|4. Quartal 2021|2022-T1"),
        (["0622-11", "0622-12", "0623-01"], "622-11|622-12|623-01"),
        (
            ["2021-12-30 00:30", "2021-12-30 12:30", "2021-12-30 13:00"],
            "12/30/2021 12:30 AM|12/30/2021 12:30 PM|12/30/2021 1:00 PM",
        ),
    ],
)
def test_spellings_of_dates_give_the_clean_series(clean, spelled):
    def dated(dates):
        return read("when;y\n" + "".join(f"{d};{v}\n" for d, v in zip(dates, VALUES, strict=True)))

    assert isinstance(dated(clean).index, pd.DatetimeIndex | pd.PeriodIndex)
    pd.testing.assert_series_equal(dated(spelled.split("|")), dated(clean))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y"])
def test_firsts_of_months_show_their_order_by_their_spacing(form):
    months = pd.date_range("1960-01", periods=30, freq="MS")
    y = read("date,y\n" + "".join(f"{month:{form}},0.5\n" for month in months))
    assert y.index.tolist() == months.tolist()
    assert "--date-order" in y.attrs["notes"][0]


@pytest.mark.parametrize("form", ["%b-%y", "%d/%m/%y"])
def test_years_of_two_digits_may_span_more_than_a_century(form):
    months = pd.date_range("1915-01", "2024-12", freq="MS")
    y = read_rows(months.strftime(form))
    assert list(y.index.strftime("%Y-%m")) == list(months.strftime("%Y-%m"))


@pytest.mark.parametrize(
    ("date", "order", "meant"),
    [
        ("01/02/03", "dmy", "2003-02-01"),
        ("01/02/03", "mdy", "2003-01-02"),
        ("01/02/03", "ymd", "2001-02-03"),
        ("20010203", "ymd", "2001-02-03"),
        ("200102", "ymd", "2001-02"),
        ("36925", "ymd", "2001-02-03"),
    ],
)
def test_the_order_of_dates_can_be_given(date, order, meant):
    assert labels(read(f"date,y\n{date},0.5\n", date_order=order)) == [meant]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York"])
def test_local_midnights_are_days_and_other_times_with_offsets_are_in_utc(zone):
    months = pd.date_range("2020", periods=12, freq="MS", tz=zone)
    assert read_rows(months).index.tolist() == months.tz_localize(None).tolist()
    index = read_rows(months + pd.Timedelta(hours=9)).index
    assert str(index.tz) == "UTC" and (index == months + pd.Timedelta(hours=9)).all()


@pytest.mark.parametrize("kind", SPELLINGS)
@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        ("2000M03", "Q2 2000", 14, 17),
        ("01.03.2000", "30 June 2000", 14, 17),
        ("2000", 2000, 12, 23),
        ("2000-03", "2000-Q2", 14, 17),
        ("622", "1999-02-28", 0, 1),
    ],
)
def test_start_and_end_are_inclusive_for_every_kind_of_date(kind, start, end, first, last):
    y = read_rows(SPELLINGS[kind], start=start, end=end)
    assert y.tolist() == [position + 0.5 for position in range(first, last + 1)]
    assert "notes" not in y.attrs


def test_times_of_day_alone_are_durations_and_take_a_time_for_a_start():
    times = ["9:30", "9:35", "9:40"]
    y = read_rows(times, name="time", start="09:35")
    assert y.index.tolist() == pd.to_timedelta(["09:35:00", "09:40:00"]).tolist()
    with pytest.raises(ValueError, match="must be a time"):
        read_rows(times, name="time", start="2000")


def test_start_and_end_among_years_and_row_numbers():
    assert read_rows(range(622, 630), name="year", start="623", end="625-03").index.tolist() == [
        623,
        624,
        625,
    ]
    assert read_rows(range(1, 9), name="t", start="7").index.tolist() == [7, 8]
    with pytest.raises(ValueError, match="numbered 1 to 8"):
        read_rows(range(1, 9), name="t", start="2000-03")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2005"}, "runs from 1999-01 to 2001-12"),
        ({"end": "soon"}, "--end .* must be a date"),
        ({"start": "01/02/2000"}, "--start .* must be a date"),
        ({"transform": "exp"}, "--transform .* must be one of"),
        ({"where": {"date": "x"}}, "no row where 'date' is 'x'"),
        ({"where": "a=b"}, "must be a dict"),
        ({"sheet": "a"}, "not a workbook"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        read_rows(MONTHLY_DATES, **options)


def test_serial_days_are_dates_under_any_name_for_a_date():
    y = read_rows([44560, 44561, 44562], name="observation_date", date_order="ymd")
    assert labels(y) == ["2021-12-30", "2021-12-31", "2022-01-01"]


@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M", "%Y-%m-%d %H:%M"])
def test_an_interval_is_dated_by_its_start_so_that_its_gaps_are_kept(form):
    hours = pd.date_range("2020-01-30", periods=73, freq="h")
    lines = [f"{a:{form}} - {b:{form}},{k % 7}.5" for k, (a, b) in enumerate(pairwise(hours))]
    y = read("\n".join(["MTU (CET),Price", *lines[:30], *lines[32:]]))
    assert list(y.index) == list(hours[:-1]) and list(y.index[y.isna()]) == list(hours[30:32])


@pytest.mark.parametrize(
    "span",
    [
        "2020-01-01 - 2020-12-01",
        "Jan 2020 - Dec 2020",
        "2020-01-01 00:00 - 2020-12-01 23:00",
        "2020-01-01 00:00 - 2021-01-01 00:00",
    ],
)
def test_the_span_of_a_file_above_or_below_it_is_no_date(span):
    rows = "".join(f"2020-{k:02}-01,{k * k % 7}.5\n" for k in range(1, 13))
    assert read(f"{span}\n{rows}{span}\n").equals(read(rows))
