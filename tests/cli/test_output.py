import errno
import os
import subprocess
import sys

import pytest

import bayeslm as blm
from bayeslm.cli import main, output


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs the device that is always full")
def test_standard_output_on_a_full_disk():
    with open("/dev/full", "wb") as full:
        done = subprocess.run(
            [sys.executable, "-m", "bayeslm", "show"], stdout=full, stderr=subprocess.PIPE
        )
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1)
    assert b"Cannot write the output: the disk is full" in done.stderr


@pytest.mark.parametrize(
    ("windows", "code", "status"),
    [(False, errno.EPIPE, 141), (True, errno.EINVAL, 141), (False, errno.EINVAL, 1)],
)
def test_a_closed_pipe_has_one_status_everywhere(windows, code, status, tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(output, "WINDOWS", windows)
    with open(tmp_path / "pipe", "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(pipe, "write", refuse)
        patch.setattr(sys, "stdout", pipe)
        assert main(["show"]) == status


def test_the_input_is_not_replaced_under_another_of_its_names(csv, tmp_path, capsys):
    os.link(csv, tmp_path / "other.csv")  # as Y.csv is y.csv where case does not count
    assert main(["report", csv, "-o", str(tmp_path / "other.csv")]) == 1
    assert "is the file to be read" in capsys.readouterr().err


def test_a_page_that_cannot_be_written_does_not_cost_the_verdict(tmp_path, monkeypatch, capsys):
    class Unsavable(str):
        def save(self, _):
            raise OSError("the disk is full")

    monkeypatch.setitem(vars(blm), "make_report", lambda *_, **__: Unsavable("The verdict"))
    assert main(["report", "-o", str(tmp_path / "report.html")]) == 1
    assert capsys.readouterr() == ("The verdict\n", "bayeslm: error: the disk is full\n")
