import json

from bayeslm import cli
from bayeslm.cli import doctor


def test_it_finds_nothing_wrong_here(capsys):
    assert cli.main(["doctor", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert list(found) == ["versions", "machine", "devices", "cache", "extras", "fit"]
    assert "cpu:0" in found["devices"]["found"] and "formats yes" in found["extras"]["found"]


def test_each_fault_gets_its_remedy_and_stops_no_other_check(capsys, monkeypatch):
    monkeypatch.setattr(doctor, "total_memory", lambda: 2**30)
    monkeypatch.setitem(doctor._CHECKS, "fit", lambda: 1 / 0)
    assert cli.main(["doctor"]) == 1
    out, err = capsys.readouterr()
    assert "1.0 GB of memory\n  To mend: Allow at least" in out and "fit: failed" in out
    assert "wrong with: machine, fit" in err


def test_a_plugin_that_stops_jax_gets_its_own_remedy(monkeypatch):
    monkeypatch.setattr(doctor, "stale_plugin", lambda: "Upgrade the plugin.")
    monkeypatch.setattr("jax.local_devices", lambda: 1 / 0)
    assert doctor._attempt(doctor._devices).remedy == "Upgrade the plugin."
