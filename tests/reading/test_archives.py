import bz2
import gzip
import io
import lzma

import pytest

from bayeslm import read_series
from bayeslm.reading import request
from tests.reading.support import ROWS, TEXT, assert_clean, workbook, zipped


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_a_compressed_file(library, monkeypatch):
    assert_clean(read_series(io.BytesIO(library.compress(TEXT.encode()))))
    monkeypatch.setattr(request, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacked, is larger"):
        read_series(io.BytesIO(library.compress(b"1\n" * 501)))


@pytest.mark.parametrize(
    "files",
    [
        {"data.csv": TEXT},
        {"a/": "", "a/data.txt": TEXT, "__MACOSX/a/._data.txt": "x", "Metadata_a.csv": "a\n1\n2"},
        {"book.xlsx": workbook(Data=ROWS).read(), "README": "Levels"},
    ],
    ids=range(3),
)
def test_a_zip_archive_of_one_table(files):
    assert_clean(read_series(zipped(files)))


def test_one_of_several_files_is_chosen_by_name_or_number():
    files = {"other.csv": "y\n1\n5\n", "levels.csv": TEXT}
    with pytest.raises(ValueError, match=r"several files: other.csv, levels.csv.*--member"):
        read_series(zipped(files))
    for member in ("Levels.csv", 2):
        assert_clean(read_series(zipped(files), member=member))


def test_archives_within_archives_end():
    content = TEXT.encode()
    for _ in range(4):
        content = gzip.compress(content)
    with pytest.raises(ValueError, match="packed more than 3 times"):
        read_series(io.BytesIO(content))


def test_the_limit_applies_to_a_zip_archive(monkeypatch):
    monkeypatch.setattr(request, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacked, is larger"):
        read_series(zipped({"y.csv": "1\n" * 501}))
