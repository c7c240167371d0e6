"""A study's folder: of an earlier release, after a kill at any step, and on any file system."""

import json
import os
import re
import shutil
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.mcmc.settings import Settings
from bayeslm.studies.change_points import ChangePointJob
from bayeslm.studies.jobs import Finished
from tests.support import REFERENCE_FOLDER


class Killed(BaseException):
    pass


def test_a_folder_of_the_first_release_resumes(tmp_path):
    folder = shutil.copytree(REFERENCE_FOLDER / "study-0.1.0", tmp_path / "fits")
    step, months = np.arange(40), pd.period_range("1990-01", periods=40, freq="M")
    y = pd.Series(step * 37 % 23 / 8 + 4 * (step >= 20), months, name="金利")
    with pytest.warns(blm.BayeslmWarning) as given:
        study = blm.fit_many(y, n_breaks=1, draws=100, tune=100, chains=2, folder=folder)
    assert any(re.search(r"0\.1\.0.*refit=True", str(x.message)) for x in given)
    (row,) = [json.loads(file.read_bytes()) for file in folder.glob("*.json")]
    assert study.resumed == 1 and study.table["log_ml"].tolist() == [row["log_ml"]]
    assert study.fits["金利", "model", 1].break_dates()["date"].tolist() == [months[20]]


def test_a_kill_while_refitting_never_pairs_a_row_with_another_fit(choice, tmp_path, monkeypatch):
    job, rename = ChangePointJob("y", "model", choice.fits[0].model, Settings()), os.replace
    older, newer = (Finished(choice.fits[n], {"n_breaks": n}) for n in (0, 1))
    for renamings in count():
        job.save_in(tmp_path, older)
        left = iter(range(renamings))

        def rename_or_die(*paths, left=left):
            if next(left, None) is None:
                raise Killed
            rename(*paths)

        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(os, "replace", rename_or_die)
            job.save_in(tmp_path, newer)
        if saved := job.saved_in(tmp_path):
            assert saved.fit.n_breaks == saved.row["n_breaks"]
            if saved.row == newer.row:
                break
    assert renamings > 1


def test_any_name_of_a_series_gives_a_file_that_every_system_allows(fit, tmp_path):
    job = ChangePointJob("y", "", fit.model, Settings())
    for name in ("CON", "nul.txt", 'a/b\\c:*?"<>|', "..", "ends. ", "金利", "long" * 99, ("a", 1)):
        file = next(replace(job, series=name)._files(tmp_path))
        assert file.parent == tmp_path and len(file.name) < 110
        assert re.fullmatch(r"[A-Za-z0-9-]*-[0-9a-f]{16}\.nc", file.name)
