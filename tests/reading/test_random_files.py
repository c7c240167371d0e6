"""A known series, written in random ways, is read as itself or with a message that says why not."""

import io
import random
import re

import numpy as np
import pandas as pd

from bayeslm import read_series
from tests.reading.support import ROWS, workbook, zipped

SPELLINGS = {
    "MS": ["%Y-%m", "%Y.%m", "%YM%m", "%m/%Y", "%b-%Y", "%Y-%m-%d", "%d.%m.%Y", "%Y|%m", "%Y|%b"],
    "D": ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%Y|%m|%d", "%d|%m|%Y"],
    "YS": ["%Y", "%Y-%m-%d"],
}
CODES = ["", "NA", ".", "...", ":", "***", "#N/A", "-", "Ice", "M", "-1", "-99.9", "-999", "9999"]
TITLES = [[], ["Level of the lake"], ["# Station 12", "# since 1950"], ["Table 3: levels", ""]]
FOOTNOTES = [[], ["", "Source: our office, 2024"], ["1) provisional"], ["", "# end"]]
PART_NAMES = {"%Y": "year", "%m": "month", "%b": "month", "%d": "day"}


def random_file(rng):
    """The text, the series that it holds, and the options that describe it."""
    frequency = rng.choice(list(SPELLINGS))
    dates = pd.date_range(
        f"{rng.randint(1960, 1985)}", periods=12 * rng.randint(2, 4), freq=frequency
    )
    mean, sd, decimals = rng.choice([0, 40, 900]), rng.choice([1, 8]), rng.randint(1, 3)
    y = pd.Series([round(rng.gauss(mean, sd), decimals) for _ in dates], dates)
    separator, code = rng.choice([",", ";", "\t", "|", " "]), rng.choice(CODES)
    mark, code = rng.choice(".,"), code or "NA" * (separator == " ")
    # Among values on both sides of it, an undeclared -1 is a value to any reader.
    if code != "-1" or mean:
        y.iloc[rng.sample(range(y.size), rng.randint(0, 3))] = np.nan
    cells = [(code if np.isnan(x) else f"{x:.{decimals}f}") for x in y]
    cells = [re.sub(r"(?<=\d)\.", mark, cell) for cell in cells]
    spelling, header = rng.choice(SPELLINGS[frequency]), rng.random() < 0.7
    orientation = rng.choice(["down", "newest first", "across", "years by months"])
    if orientation == "years by months" and frequency == "MS":
        rows = [[str(dates[n].year), *cells[n : n + 12]] for n in range(0, y.size, 12)]
        rows = [["Year", *dates[:12].strftime("%b")]] * header + rows
    elif orientation == "across" and "|" not in spelling:
        rows = [["series", *dates.strftime(spelling)], ["level", *cells]]
    else:
        rows = [
            [*x.split("|"), cell] for x, cell in zip(dates.strftime(spelling), cells, strict=True)
        ]
        names = [PART_NAMES.get(part, "date") for part in spelling.split("|")]
        rows = [[*names, "level"]] * header + rows[:: -1 if orientation == "newest first" else 1]
    lines = [separator.join(f'"{x}"' if separator in x else x for x in row) for row in rows]
    text = "\n".join([*rng.choice(TITLES), *lines, *rng.choice(FOOTNOTES), ""])
    order = "mdy" if spelling.startswith("%m") else "dmy"
    return text, y.dropna(), {"decimal": mark, "date_order": order, "na_values": code}


def check_random_file(seed):
    """Whether it was read as it is. If not, following the message must give the series."""
    text, expected, facts = random_file(random.Random(seed))
    options = {}
    for _ in range(len(facts) + 1):
        try:
            y = read_series(io.StringIO(text), **options).dropna()
            message = "" if y.tolist() == expected.tolist() else " ".join(y.attrs.get("notes", []))
        except ValueError as error:
            y, message = None, str(error)
        if asked := [name for name in facts if f"({name}=" in message and name not in options]:
            options[asked[0]] = facts[asked[0]]
            continue
        assert y is not None, f"{message}\n{text}"
        dates = y.index.astype(str) if y.index.dtype.kind == "i" else y.index
        dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else pd.to_datetime(dates)
        assert (dates.tolist(), y.tolist()) == (expected.index.tolist(), expected.tolist()), text
        return not options
    raise AssertionError(text)


def test_the_result_is_the_series_or_advice_that_leads_to_it():
    for seed in range(80):
        check_random_file(seed)


def mutate(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(content) + 1)
        stop = start + rng.choice([0, 1, 1, 1, 3, 40, len(content)])
        pieces = [b"", rng.randbytes(1), content[start // 2 :][:30], b"9" * rng.randint(1, 25)]
        content[start:stop] = rng.choice([*pieces, bytes([rng.choice(b'\n,;." -#[{\0\xff')])])
    return bytes(content)


FRAME = pd.DataFrame(ROWS[1:], columns=["date", "y"])
OTHER_FORMATS = [
    workbook(Data=ROWS).read(),
    zipped({"y.csv": FRAME.to_csv()}).read(),
    FRAME.to_json(orient="records", date_format="iso").encode(),
]


def check_damaged_file(seed):
    rng = random.Random(seed)
    content = rng.choice(OTHER_FORMATS) if seed % 4 == 0 else random_file(rng)[0].encode()
    try:
        y = read_series(io.BytesIO(mutate(content, rng)))
    except ValueError as error:
        assert "the input" in str(error) and "\n" not in str(error)
    else:
        assert np.isfinite(y.iloc[[0, -1]]).all() and not np.isinf(y).any()


def test_a_damaged_file_gives_finite_numbers_or_one_line():
    for seed in range(100):
        check_damaged_file(seed)
