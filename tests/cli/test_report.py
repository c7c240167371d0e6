import pytest

from bayeslm.cli import main


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "absent/report.html"], "folder does not exist"),
        (["-o", "{csv}"], "is the file to be read"),
        (["--draws=100000000000"], "GB of memory"),
        (["--max-breaks=30"], "too short for 30 breaks"),
        (["--order", "9", "9"], "Lower the order"),
        (["--transform=log"], "log"),
        (["--where=a=1", "--where=a=2"], "names a column twice"),
        (["--period=70"], "between 2 and half"),
        (["--exog=rate"], "the series itself"),
        (["--device=tpu"], "A TPU has no complex numbers"),
    ],
)
def test_a_bad_report_is_refused_before_any_sampling(
    csv, flags, message, monkeypatch, tmp_path, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayeslm.report.document.fit_model", lambda *_: pytest.fail("it ran"))
    assert main(["report", csv, "--column=rate", *(flag.format(csv=csv) for flag in flags)]) == 1
    out, err = capsys.readouterr()
    assert out == "" and message in err and err.count("\n") == 1
    assert [file.name for file in tmp_path.iterdir()] == ["y.csv"]
