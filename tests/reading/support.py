import ast
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayeslm import read_series
from bayeslm.data.labels import label_text

VALUES = [1.5, -2, 0.25]
DAYS = ["2021-12-30", "2021-12-31", "2022-01-03"]
MONTHS = ["2021-11", "2021-12", "2022-01"]
QUARTERS = ["2021Q3", "2021Q4", "2022Q1"]
YEARS = ["2020", "2021", "2022"]


def read(text, **options):
    return read_series(io.BytesIO(text.encode()), **options)


def refusal(text, message, **options):
    """The text of the error, which must match."""
    with pytest.raises(ValueError, match=message) as caught:
        read(text, **options)
    return str(caught.value)


def follow(advice):
    """The keywords that the first advice in a message gives."""
    keyword, value = re.search(r"\((\w+)=('[^']*'|\{.*?\})[^)]* in Python\)", advice).groups()
    return {keyword: ast.literal_eval(value)}


def labels(y):
    return [label_text(label) for label in y.index]


MONTHLY_DATES = pd.period_range("1999-01", periods=36, freq="M")
SPELLINGS = {
    "periods": MONTHLY_DATES,
    "days": MONTHLY_DATES.to_timestamp(),
    "ends": MONTHLY_DATES.to_timestamp(how="end").floor("h"),
    "zoned": MONTHLY_DATES.to_timestamp().tz_localize("UTC"),
    "yyyymm": MONTHLY_DATES.strftime("%Y%m"),
    "yyyymmdd": MONTHLY_DATES.strftime("%Y%m15"),
    "yyyy.mm": MONTHLY_DATES.strftime("%Y.%m"),
    "fractions": np.round(1999 + np.arange(36) / 12, 3),
    "middles": np.round(1999 + (np.arange(36) + 0.5) / 12, 4),
}


def table(*columns, header="", separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return header + "\n" * bool(header) + "\n".join(rows) + "\n"


def noise(size, mean=0.0, sd=1.0, decimals=2):
    return np.random.default_rng(size).normal(mean, sd, size).round(decimals)


def read_rows(dates, values=None, name="date", **options):
    values = np.arange(len(dates)) + 0.5 if values is None else values
    rows = [f"{date},{value}" for date, value in zip(dates, values, strict=True)]
    return read_series(io.StringIO("\n".join([f"{name},y", *rows])), **options)


TEXT = "date,Höhe\r\n2001-01-30,1.234\r\n2001-01-31,-2\r\n2001-02-01,0.1\r\n"
CLEAN = read_series(io.StringIO(TEXT))
ROWS = [["date", "Höhe"], *([day.date(), value] for day, value in CLEAN.items())]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return io.BytesIO(file.getvalue())


def assert_clean(y):
    pd.testing.assert_series_equal(y, CLEAN, check_exact=True)


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return io.BytesIO(file.getvalue())
