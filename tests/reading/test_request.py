import bz2
import errno
import gzip
import io
import lzma
import subprocess
import sys

import pytest

from bayeslm import read_series
from bayeslm.reading import gaps, request
from tests.reading.support import ROWS, TEXT, assert_clean, workbook, zipped


def test_gzip_on_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode()))))
    assert_clean(read_series("-"))


def test_a_huge_file_is_refused(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(request.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 250 MB"):
        read_series(tmp_path / "huge.csv")


def test_a_series_that_is_too_long_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="limit of 5,000,000"):
        read_series(io.BytesIO(b"1\n" * 6_000_000))
    monkeypatch.setattr(gaps, "MAX_LENGTH", 2)
    with pytest.raises(ValueError, match="3 values, more than the limit of 2"):
        read_series(io.StringIO(TEXT))


def test_the_limit_applies_to_what_an_archive_unpacks_to(monkeypatch):
    monkeypatch.setattr(request, "MAX_BYTES", 10_000)
    for file in (io.BytesIO(gzip.compress(b"1\n" * 6000)), workbook(Data=ROWS)):
        with pytest.raises(ValueError, match="unpacked, is larger"):
            read_series(file)


@pytest.mark.parametrize(
    ("code", "name", "message"),
    [
        (errno.EINVAL, "https://example.org/y.csv", "Download it first"),
        (errno.EACCES, __file__, "no other program has open"),
    ],
    ids=["address", "locked"],
)
def test_the_errors_of_windows_get_their_remedies(code, name, message, monkeypatch):
    def refuse(*_):
        raise OSError(code, "Refused")

    monkeypatch.setattr(request, "open", refuse, raising=False)
    with pytest.raises(OSError, match=message):
        read_series(name)


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(OSError, match="Name a file"):
        read_series(tmp_path)


def test_reading_does_not_import_jax():
    script = "import sys, bayeslm.reading.reader; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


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
