import json
import subprocess
import sys

import pytest

from bayeslm.cli import main


@pytest.fixture
def file(tmp_path):
    (tmp_path / "y.csv").write_text("month,flow\n2001-01,1.5\n2001-02,NA\n2001-03,4\n2001-04,-1\n")
    return str(tmp_path / "y.csv")


def test_it_says_what_was_read_and_is_missing_without_jax(file):
    script = "import sys, bayeslm.cli as c; c.main(sys.argv[1:]); sys.exit('jax' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script, "show", file], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    for text in ("flow", "2001-01 to 2001-04", "monthly", "1.5 (2001-01)", "'NA' (1)", "1 gap"):
        assert text in done.stdout


def test_json_with_missing_values_kept(file, capsys):
    assert main(["show", file, "--json", "--na-values=-1"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [row["value"] for row in found["first"]] == [1.5, None, 4]
    assert (found["n_obs"], found["n_missing"], found["end"]) == (3, 1, "2001-03")
    assert found["warnings"] == [] and "'-1' (1)" in found["notices"][0]


def test_a_warning_is_part_of_the_result(tmp_path, capsys):
    (tmp_path / "y.csv").write_text("year,y\n1990,1.5\n1990,4\n1991,2\n")
    assert main(["show", str(tmp_path / "y.csv"), "--missing=drop"]) == 0
    assert "Warning: Line 3" in capsys.readouterr().out


@pytest.mark.parametrize("columns", ["{0}", "{0},b{0}"])
def test_escape_codes_in_a_header_are_not_sent_to_the_terminal(columns, tmp_path, capsys):
    names = columns.format("a\x1b[2J\x9b\x07")
    rows = ("1990,1,5", "1991,4,2") if "," in columns else ("1990,1", "1991,4")
    (tmp_path / "y.csv").write_text("\n".join([f"year,{names}", *rows]), "utf-8")
    main(["show", str(tmp_path / "y.csv")])
    printed = "".join(capsys.readouterr())
    assert r"a\x1b[2J\x9b\x07" in printed and printed.replace("\n", "").isprintable()
