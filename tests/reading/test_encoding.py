import io

import pytest

from bayeslm import read_series
from tests.reading.support import TEXT, assert_clean


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    assert_clean(read_series(io.BytesIO(TEXT.encode(encoding))))


@pytest.mark.parametrize("options", [{}, {"encoding": "cp1251"}, {"column": "уровень воды в реке"}])
def test_another_code_page_is_found_or_given(options):
    name = "Уровень воды в реке"
    y = read_series(io.BytesIO(TEXT.replace("Höhe", name).encode("cp1251")), **options)
    assert y.name == name
    assert ("notes" in y.attrs) == ("encoding" not in options)


@pytest.mark.parametrize("encoding", ["utf-8", "no-such-page", "hex"])
def test_a_wrong_encoding_is_refused(encoding):
    with pytest.raises(ValueError, match="--encoding"):
        read_series(io.BytesIO(TEXT.encode("cp1252")), encoding=encoding)
