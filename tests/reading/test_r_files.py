"""The files are written here in R's format, so that the tests need no R."""

import gzip
import io
import struct

import numpy as np
import pandas as pd
import pytest

from bayeslm import read_series
from bayeslm.reading import request
from bayeslm.reading.reader import read_columns
from tests.reading.support import DAYS, MONTHS, QUARTERS, VALUES, YEARS, labels

NIL = struct.pack(">i", 254)


def string(text):
    return struct.pack(">ii", 0x40009, len(text)) + text.encode()


def chain(items):
    links = (struct.pack(">ii", 0x402, 1) + string(name) + x for name, x in items.items())
    return b"".join(links) + NIL


def vector(items, classes=(), **attributes):
    attributes |= {"class": vector(classes)} if classes else {}
    kind, pack = {
        str: (16, string),
        bytes: (19, bytes),
    }.get(type(items[0]), (14, struct.Struct(">d").pack))
    head = struct.pack(">ii", kind | 0x100 * bool(classes) | 0x200 * bool(attributes), len(items))
    return head + b"".join(map(pack, items)) + (chain(attributes) if attributes else b"")


def saved(content, mark=b""):
    head = mark + b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300)
    return io.BytesIO(gzip.compress(head + content))


def ts(start, frequency):
    return vector(VALUES, ["ts"], tsp=vector([start, start + 2 / frequency, frequency]))


DATES = vector(np.array(DAYS, "M8[D]").astype(float), ["Date"])


def days(texts, *classes):
    return vector(np.array(texts, "M8[D]").astype(float), [*classes, "vctrs_vctr"])


def seconds(texts, zone, **attributes):
    return vector([pd.Timestamp(text, tz=zone).timestamp() for text in texts], **attributes)


BERLIN = {"tzone": vector(["Europe/Berlin"])}
HOURS = [f"{day} 09:00:00+01:00" for day in DAYS]
FRAME = {"names": vector(["date", "y"]), "row.names": vector([1, 2, 3])}
FUNCTION = struct.pack(">i", 3) + NIL + struct.pack(">ii", 6, 1) + string("quit") + NIL


@pytest.mark.parametrize(
    ("content", "dates"),
    [
        (ts(2021 + 10 / 12, 12), MONTHS),
        (ts(2021.5, 4), QUARTERS),
        (ts(2020, 1), YEARS),
        (vector([DATES, vector(VALUES)], ["tbl_df", "data.frame"], **FRAME), DAYS),
        (vector(VALUES, ["zoo"], index=DATES), DAYS),
        (vector(VALUES), ["0", "1", "2"]),
        (vector(VALUES, ["xts", "zoo"], index=seconds(DAYS, "UTC")), DAYS),
        (vector(VALUES, ["xts", "zoo"], index=seconds(DAYS, "Europe/Berlin", **BERLIN)), DAYS),
        (vector(VALUES, ["xts", "zoo"], index=seconds(DAYS, "Europe/Berlin"), **BERLIN), DAYS),
        (
            vector(
                VALUES,
                ["xts", "zoo"],
                index=seconds([f"{day} 09:00" for day in DAYS], "Europe/Berlin", **BERLIN),
            ),
            HOURS,
        ),
        (vector([days(MONTHS, "yearmonth"), vector(VALUES)], ["data.frame"], **FRAME), MONTHS),
        (
            vector(
                [days(["2021-07", "2021-10", "2022-01"], "yearquarter"), vector(VALUES)],
                ["tbl_ts", "data.frame"],
                **FRAME,
            ),
            QUARTERS,
        ),
        (vector([ts(2020, 1), FUNCTION], names=vector(["flow", "f"])), YEARS),
    ],
    ids=range(13),
)
def test_an_rds_file(content, dates):
    y = read_series(saved(content))
    assert (labels(y), y.tolist()) == (dates, VALUES)


def test_an_rda_file_names_its_objects_and_its_functions_are_passed_over():
    objects = chain({"f": FUNCTION, "flow": ts(2020, 1), "rain": ts(2021.5, 4)})
    with pytest.raises(ValueError, match=r"several tables: flow, rain.*--table"):
        read_series(saved(objects, b"RDX2\n"))
    for options in ({"table": "rain"}, {"column": "rain"}):
        y = read_series(saved(objects, b"RDX2\n"), **options)
        assert (y.name, labels(y)) == ("rain", QUARTERS)


def matrix(rows, columns):
    shape = struct.pack(">4i", 13, 2, rows, columns)
    return vector([1.5] * rows * columns, dim=shape)


@pytest.mark.parametrize(
    "long",
    [vector([1.5] * 21), vector(["a"] * 21), vector([NIL] * 21), matrix(21, 2)],
    ids=range(4),
)
@pytest.mark.parametrize(
    "before",
    [{}, {"f": FUNCTION, "thirteen bytes": vector(["x" * 13, "y" * 14]), "m": matrix(9, 9)}],
)
def test_a_long_vector_is_refused_before_it_is_parsed(monkeypatch, before, long):
    monkeypatch.setattr(request, "MAX_ROWS", 20)
    monkeypatch.setattr("rdata.parser.parse_data", None)
    with pytest.raises(ValueError, match="more rows than the limit"):
        read_series(saved(chain(before | {"y": long}), b"RDX2\n"))


def test_numbers_and_wide_matrices_are_not_taken_for_long_vectors(monkeypatch):
    monkeypatch.setattr(request, "MAX_ROWS", 20)
    like_a_header = struct.pack(">6i", 13, 4, 13, 21, 14, 30)
    content = chain({"y": like_a_header, "m": matrix(9, 9)})
    assert read_series(saved(content, b"RDX2\n"), "y").tolist() == [13, 21, 14, 30]


def test_a_sequence_that_is_stored_by_its_length_keeps_to_the_limit():
    info = struct.pack(">ii", 2, 1) + string("compact_intseq") + NIL
    sequence = struct.pack(">i", 238) + info + vector([2e9, 1, 1]) + NIL
    with pytest.raises(ValueError, match="more rows than the limit"):
        read_series(saved(sequence))


def test_integers_of_64_bits():
    head = struct.pack(">ii", 14 | 0x300, 3)
    column = head + struct.pack(">3q", 4220011694, -5, -(2**63))  # the last is NA
    column += chain({"class": vector(["integer64"])})
    y = read_series(saved(vector([DATES, column], ["data.frame"], **FRAME)))
    assert y.tolist() == [4220011694, -5]


def test_a_regressor_may_be_another_object():
    objects = chain({"flow": ts(2020, 1), "rain": ts(2021.5, 4)})
    flow, rain = read_columns(saved(objects, b"RDX2\n"), ["rain"], column="flow")
    assert (labels(flow), labels(rain)) == (YEARS, QUARTERS)
