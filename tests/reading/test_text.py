import io

import pandas as pd
import pytest

from bayeslm import read_series
from bayeslm.errors import held_warnings
from bayeslm.reading import text
from tests.reading.support import CLEAN, TEXT, assert_clean, noise, read, table


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    assert_clean(read_series(io.BytesIO(TEXT.encode(encoding))))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Уровень воды", "cp1251"), ("水位の観測値", "cp932"), ("河流水位", "gbk")],
)
def test_another_code_page_garbles_only_the_names_until_it_is_given(name, encoding):
    content = TEXT.replace("Höhe", name).encode(encoding)
    y = read_series(io.BytesIO(content))
    assert y.to_dict() == CLEAN.to_dict() and "--encoding" in y.attrs["notes"][0]
    y = read_series(io.BytesIO(content), encoding=encoding)
    assert y.name == name and "notes" not in y.attrs


@pytest.mark.parametrize("encoding", ["utf-8", "no-such-page", "hex"])
def test_a_wrong_encoding_is_refused(encoding):
    with pytest.raises(ValueError, match="--encoding"):
        read_series(io.BytesIO(TEXT.encode("cp1252")), encoding=encoding)


@pytest.mark.parametrize("name", ["März", "m³/s", "£", "Température (°C)", "Año"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be"])
def test_one_accent_among_numbers_is_not_taken_for_another_script(name, encoding):
    assert read_series(io.BytesIO(TEXT.replace("Höhe", name).encode(encoding))).name == name


MINUTES = pd.date_range("2000", periods=200, freq="min")
LONG = {
    "commas": table(MINUTES, noise(200), header="Levels\n\ntime,y") + "\nSource: us\n",
    "semicolons": table(MINUTES.strftime("%d.%m.%Y %H:%M"), noise(200), [""] * 200, separator=";"),
    "quotes": table(map('"{}"'.format, MINUTES), noise(200), header='"time","y"'),
    "spaces": table(range(1800, 2000), map("{:8.2f}".format, noise(200)), separator=" "),
}


@pytest.mark.parametrize("kind", LONG)
@pytest.mark.parametrize("stray", [None, "", "# checked", "time,y", "2000-01-01,1,5", "about,3"])
def test_a_long_text_gives_what_reading_every_line_gives(kind, stray, monkeypatch):
    def outcome():
        try:
            with held_warnings():
                y = read("\n".join(lines))
        except ValueError as error:
            return str(error)
        return y.name, y.to_dict(), y.attrs

    lines = LONG[kind].split("\n")
    if stray is not None:
        lines.insert(100, stray)
    expected, split_rows, sizes = outcome(), text._split_rows, []
    monkeypatch.setattr(text, "_LONG_TEXT", 0)
    monkeypatch.setattr(text, "_END_LINES", 30)
    monkeypatch.setattr(text, "_split_rows", lambda *x: sizes.append(len(x[0])) or split_rows(*x))
    assert outcome() == expected
    if stray is None:
        assert sizes == [60] and list(expected[1].values()) == noise(200).tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_euro_sign_in_a_header_is_kept(encoding):
    assert read_series(io.BytesIO(TEXT.replace("Höhe", "in €").encode(encoding))).name == "in €"
