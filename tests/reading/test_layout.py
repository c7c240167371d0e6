"""Invented numbers, laid out and spelled as providers and programs export them."""

import pytest

from tests.reading.support import DAYS, MONTHS, QUARTERS, VALUES, YEARS, labels, read

POSITIONS = ["0", "1", "2"]
NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
EXPORTS = {
    "dots for holidays": (
        "DATE,y\n2021-12-30,1.5\n2021-12-31,-2\n2022-01-01,.\n2022-01-03,.25\n",
        {},
        DAYS,
    ),
    "newest first": (
        "Date,y,z,\n2022-01-03,0.25,N/A,\n2021-12-31,-2,N/A,\n2021-12-30,1.5,N/A,\n",
        {},
        DAYS,
    ),
    "details below the codes": (
        '"";y;y_FLAGS\n"";Kurs, mittel;\nStellen;2;\nEinheit;EUR;\n'
        "Stand vom;04.01.2022 16:01:15 Uhr;\n"
        "2021-12-30;1,5;\n2021-12-31;-2;\n2022-01-01;.;Kein Wert\n2022-01-03;0,25;\n"
        '"";Bemerkung: 1 neu;\n',
        {},
        DAYS,
    ),
    "details above the names": (
        '"Series Description","Yield, 10-year"\n"Multiplier:","1"\n"Time Period","y"\n'
        "2021-12-30,1.5\n2021-12-31,-2\n2022-01-01,ND\n2022-01-03,0.25\n",
        {},
        DAYS,
    ),
    "columns of three levels": (
        "Price,y,Volume\nTicker,ABC,ABC\nDate,,\n2021-12-30,1.5,10\n2021-12-31,-2,40\n"
        "2022-01-03,0.25,5\n",
        {"column": "Y"},
        DAYS,
    ),
    "titles and footnotes": (
        "Prices, 2021\n2022-02-01\n\nDay,y\n,(EUR)\n2021-12-30,1.5\n\n,\n2021-12-31,-2\n"
        "# checked\n2022-01-03,0.25\n"
        "Total,-0.25\n\n1) Provisional\nSource: us, 2022\n",
        {},
        DAYS,
    ),
    "header on each page": ("date,y\n2021-11,1.5\n2021-12,-2\ndate,y\n2022-01,0.25\n", {}, MONTHS),
    "declared separator": ("sep=|\ndate|y\n2021-11|1.5\n2021-12|-2\n2022-01|0.25\n", {}, MONTHS),
    "long": (
        "geo,TIME,y,Flag\nDE,2021-Q3,9,\nUS,2021-Q3,1.5,\nUS,2021-Q4,-2,E\nUS,2022-Q1,0.25,\n",
        {"where": {"GEO": "us"}},
        QUARTERS,
    ),
    "long with frequencies": (
        "f,TIME,y\nA,2021,9\nQ,2021-Q3,1.5\nQ,2021-Q4,-2\nQ,2022-Q1,0.25\n",
        {"where": {"f": "Q"}},
        QUARTERS,
    ),
    "day of the export": (
        "LAST UPDATE,geo,TIME_PERIOD,y,DECIMALS\n"
        + "".join(f"12/03/24 23:00:00,DE,{y},{v},2\n" for y, v in zip(YEARS, VALUES, strict=True)),
        {},
        YEARS,
    ),
    "years across": (
        '"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Name","Code","2019","2020","2021","2022",\n'
        '"Korea, Rep.","y","","1.5","-2","0.25",\n"Chad","TCD","1","2","3","4",\n',
        {"column": "y"},
        YEARS,
    ),
    "year and period": (
        "series_id   \tyear\tperiod\t   y\tfootnote_codes\nL1  \t2021\tM11\t  1.5\t\n"
        "L1  \t2021\tM12\t  -2\t\n"
        "L1  \t2021\tM13\t  9\t\nL1  \t2022\tM01\t  0.25\tP\n",
        {},
        MONTHS,
    ),
    "year and month": ("Year,Month,y\n2021,11,1.5\n2021,12,-2\n2022,1,0.25\n", {}, MONTHS),
    "merged years": ("Jahr;Quartal;y\n2021;3;1,5\n;4;-2\n2022;1;0,25\n", {}, QUARTERS),
    "year, month and day": (
        "day,month,year,y\n30,Dec,2021,1.5\n31,Dec,2021,-2\n3,Jan,2022,0.25\n",
        {},
        DAYS,
    ),
    "declared code": (
        "Land, January-December\nUnits: C\nMissing: -999\nYear,y\n2019,-999\n2020,1.5\n2021,-2\n"
        "2022,0.25\n",
        {},
        YEARS,
    ),
    "aligned with spaces": (
        "# Made in 2022\n# year  month  y\n 2021  11   1.5\n 2021  12  -2\n 2022   1   0.25\n",
        {},
        MONTHS,
    ),
    "write.csv": (
        '"","date","y"\n"1",2021-12-30,1.5\n"2",2021-12-31,-2\n"3",2022-01-01,NA\n'
        '"4",2022-01-03,0.25\n',
        {},
        DAYS,
    ),
    "write.csv2": ('"";"Jahr";"y"\n"1";2020;1,5\n"2";2021;-2\n"3";2022;0,25\n', {}, YEARS),
    "write.table": ('"year" "y"\n"1" 2020 1.5\n"2" 2021 -2\n"3" 2022 0.25\n', {}, YEARS),
    "write.table of a vector": ('"y"\n"1" 1.5\n"2" -2\n"3" 0.25\n', {}, ["1", "2", "3"]),
    "filtered frame": (",year,y\n3,2020,1.5\n8,2021,-2\n9,2022,0.25\n", {}, YEARS),
    "one column with commas": ("y\n1,5\n-2\n0,25\n", {}, POSITIONS),
    "one column with holes": (
        "Readings of 2020\n\ny\nNA\n1.5\n\n-2\n***\n0.25\nnull\n\nSource: us\n",
        {"missing": "drop"},
        POSITIONS,
    ),
    "details that are dates": (
        "Title,y\nRelease date,17-01-2024\nNotes,\n2020,1.5\n2021,-2\n2022,0.25\n",
        {},
        YEARS,
    ),
    "nameless months": (
        ";;y\n2021;November;1,5\n2021;Dezember;-2\n2022;Januar;0,25\n______\n",
        {},
        MONTHS,
    ),
    "nameless digits": (
        ",y\n202111,1.5\n202112,-2\n202201,0.25\n",
        {},
        ["202111", "202112", "202201"],
    ),
    "numbers among words": (
        "note, y\nbase 2015 100, 1.5\nbase 2015 100, -2\nbase 2015 100, .25\n",
        {},
        POSITIONS,
    ),
    "dates by name": (
        "a,b,y\n2000-01,2021-11,1.5\n2000-02,2021-12,-2\n2000-03,2022-01,0.25\n",
        {"date_column": "B"},
        MONTHS,
    ),
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_exports(kind):
    text, options, dates = EXPORTS[kind]
    y = read(text, **options)
    assert (y.name, y.tolist(), labels(y)) == ("y", VALUES, dates)


@pytest.mark.parametrize(
    ("text", "options", "dates"),
    [
        (
            "unit,geo\\TIME_PERIOD\t2021-10 \t2021-11 \t2021-12 \t2022-01 \n"
            "PC,DE\t: c\t1.5 \t-2 e\t0.25 p\nPC,FR\t1\t2\t3\t4\n",
            {"where": {"geo": "DE"}},
            MONTHS,
        ),
        (
            "Name,2019 [YR2019],2020 [YR2020],2021 [YR2021],2022 [YR2022]\nChad,..,1.5,-2,0.25\n"
            ",,,,\nLast Updated: 2024,,,,\n",
            {},
            YEARS,
        ),
        ("Year,Q1,Q2,Q3,Q4,Annual\n2022,0.25,,,,\n2021,,,1.5,-2,7\n", {}, QUARTERS),
        (
            "Title\nYear,"
            + NAMES.replace(" ", ",")
            + ",J-D\n2021,"
            + "***," * 10
            + "1.5,-2,9\n2022,.25\n",
            {},
            MONTHS,
        ),
        ("YEAR " + NAMES + "\n2021" + " NA" * 10 + " 1.5 -2\n2022 0.25\n", {}, MONTHS),
        (
            "2021 2022\n2021"
            + " -99.99" * 10
            + " 1.5 -2\n2022 0.25"
            + " -99.99" * 11
            + "\n-99.99\nIndex from 1950 on\n",
            {},
            MONTHS,
        ),
        (
            "Month,2020,2021,2022\nJan,,,0.25\n"
            + "".join(f"{name},,,\n" for name in NAMES.split()[1:10])
            + "Nov,,1.5,\nDec,,-2,\n",
            {},
            MONTHS,
        ),
        ("2020 1.5\n2021 -2\n2022 0.25\n", {}, YEARS),
        ("2021-12-30 1,5\n2021-12-31 -2,0\n2022-01-03 0,25\n", {}, DAYS),
        ("Title\n2020,1.5\n2021,-2\n2022,0.25\n", {}, YEARS),
        ("2021-10,\n2021-11,1.5\n2021-12,-2\n2022-01,0.25\n", {}, MONTHS),
        ("NaN\n1.5\n-2\n0.25\n", {}, ["1", "2", "3"]),
        ("1,5\n-2,0\n0,25\n", {"decimal": ","}, POSITIONS),
    ],
)
def test_tables_that_do_not_name_their_values(text, options, dates):
    y = read(text, **options)
    assert (y.tolist(), labels(y)) == (VALUES, dates)


def test_one_month_of_a_year_by_month_table_is_a_yearly_series():
    rows = [",".join(map(str, range(year, year + 13))) for year in (1990, 1991)]
    y = read("\n".join(["Year," + NAMES.replace(" ", ","), *rows]), column="feb")
    assert y.to_dict() == {1990: 1992, 1991: 1993}
