import errno
import gzip
import io
import subprocess
import sys

import pytest

from bayeslm import read_series
from bayeslm.reading import reader, request
from tests.reading.support import ROWS, TEXT, assert_clean, workbook


def test_gzip_on_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode()))))
    assert_clean(read_series("-"))


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(request.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 250 MB"):
        read_series(tmp_path / "huge.csv")


def test_a_series_that_is_too_long_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="limit of 5,000,000"):
        read_series(io.BytesIO(b"1\n" * 6_000_000))
    monkeypatch.setattr(reader, "MAX_LENGTH", 2)
    with pytest.raises(ValueError, match="3 values, more than the limit of 2"):
        read_series(io.StringIO(TEXT))


def test_the_limit_applies_to_what_an_archive_unpacks_to(monkeypatch):
    monkeypatch.setattr(request, "MAX_BYTES", 10_000)
    for file in (io.BytesIO(gzip.compress(b"1\n" * 6000)), workbook(Data=ROWS)):
        with pytest.raises(ValueError, match="unpacked, is larger"):
            read_series(file)


@pytest.mark.parametrize(
    ("code", "message"),
    [(errno.EINVAL, "Download it first"), (errno.EACCES, "another program has it open")],
)
def test_the_errors_of_windows_get_their_remedies(code, message, monkeypatch):
    def refuse(*_):
        raise OSError(code, "Refused")

    monkeypatch.setattr(request, "open", refuse, raising=False)
    with pytest.raises(OSError, match=message):
        read_series("https://example.org/y.csv")


def test_reading_does_not_import_jax():
    script = "import sys, bayeslm.reading.reader; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
