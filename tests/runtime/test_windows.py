"""What Windows and macOS do differently, by simulation."""

import ast
import ctypes
import errno
import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

import bayeslm
from bayeslm.runtime import cache, files, machine
from bayeslm.runtime.files import atomic_write, check_writable


def denied(*_, **__):
    raise PermissionError(errno.EACCES, "Access is denied")


def write(file, text):
    with atomic_write(file) as scratch:
        scratch.write_text(text)


@pytest.fixture
def older(tmp_path):
    (tmp_path / "fit.nc").write_text("old")
    return tmp_path / "fit.nc"


@pytest.fixture
def held_open(monkeypatch):
    """Make so many attempts to replace a file fail."""
    replace = os.replace
    monkeypatch.setattr(files.time, "sleep", lambda _: None)

    def hold(attempts):
        failing = iter([denied] * attempts)
        monkeypatch.setattr(os, "replace", lambda *paths: next(failing, replace)(*paths))

    return hold


def test_a_file_that_is_open_for_a_moment_is_replaced(older, held_open):
    held_open(3)
    write(older, "new")
    assert [x.read_text() for x in older.parent.iterdir()] == ["new"]


def test_a_file_that_stays_open_is_named_and_kept(older, held_open):
    held_open(1000)
    with pytest.raises(PermissionError, match=r"fit\.nc: another program has it open"):
        write(older, "new")
    assert [x.read_text() for x in older.parent.iterdir()] == ["old"]


def test_a_draft_that_cannot_be_deleted_does_not_hide_the_error(older, monkeypatch):
    with pytest.raises(ZeroDivisionError), atomic_write(older):
        monkeypatch.setattr(Path, "unlink", denied)
        raise ZeroDivisionError


@pytest.mark.parametrize("name", ["at 12:30.png", "why?.html", "AUX.nc", "nul", "com1 .tar.gz"])
def test_a_reserved_name_is_refused_on_windows(name, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "WINDOWS", True)
    with pytest.raises(OSError, match="Windows reserves"):
        check_writable(tmp_path / name)


@pytest.mark.parametrize("name", ["console.png", "aux-model-1.nc", "金利.html", "~draft.png"])
def test_a_name_that_only_looks_special_is_written(name, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "WINDOWS", True)
    monkeypatch.chdir(tmp_path)
    write(name, "new")
    assert os.listdir() == [name]


def test_a_read_only_file_is_refused_on_windows_before_any_work(older, monkeypatch):
    monkeypatch.setattr(files, "WINDOWS", True)
    older.chmod(0o444)
    with pytest.raises(PermissionError, match="it is read-only"):
        check_writable(older)


def test_a_folder_that_an_access_list_denies(tmp_path, monkeypatch):
    """Its permission bits allow writing, and `tempfile` would go on trying for days."""
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "compiled"))
    with monkeypatch.context() as windows:
        windows.setattr(os, "open", denied)
        windows.setattr(tempfile, "mkstemp", lambda *_, **__: pytest.fail("it would hang"))
        with pytest.raises(PermissionError, match="its folder is read-only"):
            check_writable(tmp_path / "fit.nc")
        cache.write("program", b"code")
    assert cache.read("program") is None


def test_the_machine_without_the_functions_of_linux(older, tmp_path, monkeypatch):
    class MemoryStatus(ctypes.Structure):
        _fields_ = (
            ("dwLength", ctypes.c_uint32),
            ("dwMemoryLoad", ctypes.c_uint32),
            ("ullTotalPhys", ctypes.c_uint64),
            ("others", ctypes.c_uint64 * 6),
        )

    def fill_in(buffer):
        if (status := MemoryStatus.from_buffer(buffer)).dwLength == ctypes.sizeof(status):
            status.dwMemoryLoad, status.ullTotalPhys = 40, 12 * 2**30

    for name in ("sysconf", "sched_getaffinity", "getuid", "chown"):
        monkeypatch.delattr(os, name, raising=False)
    for name in ("_GROUPS", "_MEMBERSHIP"):
        monkeypatch.setattr(machine, name, tmp_path / "absent")
    library = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill_in))
    monkeypatch.setattr(ctypes, "windll", library, raising=False)
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "compiled"))
    assert (machine.total_memory(), machine.usable_cores()) == (12 * 2**30, os.cpu_count())
    write(older, "new")
    cache.write("program", b"code")
    assert (older.read_text(), cache.read("program")) == ("new", b"code")


def test_no_text_file_is_opened_in_the_encoding_of_the_machine():
    def leaves_it_open(call):
        name = getattr(call.func, "attr", getattr(call.func, "id", None))
        if any(keyword.arg == "encoding" for keyword in call.keywords):
            return False
        if name != "open":
            return len(call.args) < {"read_text": 1, "write_text": 2}.get(name, 0)
        modes = [x.value for x in call.args if isinstance(x, ast.Constant)]
        always_binary = ast.unparse(call.func) in ("os.open", "archive.open")
        return not (always_binary or any("b" in str(mode) for mode in modes))

    def found_in(source):
        calls = (x for x in ast.walk(ast.parse(source)) if isinstance(x, ast.Call))
        return [ast.unparse(call) for call in calls if leaves_it_open(call)]

    assert len(found_in("open(a), a.open('w'), a.read_text(), a.write_text(b)")) == 4
    sources = Path(bayeslm.__file__).parent.rglob("*.py")
    assert [call for file in sources for call in found_in(file.read_bytes())] == []
