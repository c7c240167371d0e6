"""The files in the layouts of providers, under BAYESLM_DATA."""

import json

import pandas as pd
import pytest

from bayeslm import read_series
from bayeslm.errors import held_warnings


def first_day(label):
    text = str(label)
    return pd.Timestamp(f"{text[:4]}-{text[4:] or 1}" if text.isdigit() else text)


def test_each_gives_its_expected_values(real_data):
    folder = real_data / "awkward"
    cases = json.loads((folder / "expected.json").read_text("utf-8"))
    assert cases
    for name, expected in cases.items():
        with held_warnings() as warnings:
            y = read_series(folder / name, expected.get("column"))
        assert (y.size, y.mean()) == pytest.approx(
            (expected["values"], expected["mean"]), abs=5e-7
        ), name
        for n, (date, value) in ((0, expected["first"]), (-1, expected["last"])):
            assert (first_day(y.index[n]), y.iloc[n]) == (pd.Timestamp(date), value), name
        assert expected.get("warning", "") in " ".join(warnings), name
