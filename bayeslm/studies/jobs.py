"""One fit of a study: what a worker does, and how its result is kept in a folder."""

import hashlib
import json
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayeslm.changepoint.fit import ChangePointFit
from bayeslm.changepoint.model import ChangePointARFIMA, restore
from bayeslm.data.labels import encode_labels
from bayeslm.errors import held_warnings
from bayeslm.evidence.marginal import NoOverlapError
from bayeslm.mcmc.storage import describe, read_fit
from bayeslm.runtime.files import atomic_write
from bayeslm.studies.breaks import Run

_fork = {"from_running_jax": False, "unsafe": False}


def _before_fork() -> None:
    bridge = sys.modules.get("jax._src.xla_bridge")
    _fork["from_running_jax"] = getattr(bridge, "backends_are_initialized", lambda: False)()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_child=lambda: _fork.update(unsafe=_fork["from_running_jax"])
    )


@dataclass(frozen=True, eq=False)
class Finished:
    """A fit, and its row of the study's table."""

    fit: ChangePointFit
    row: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Job:
    """A model to fit, under the names of its series and of its kind."""

    series: Any
    name: Any
    model: ChangePointARFIMA
    run: Run

    def __call__(self) -> Finished:
        """Sample and weigh. Warnings go into the row: a worker has nobody to give them to."""
        if _fork["unsafe"]:
            raise ValueError(
                "This worker was forked from a process that had used JAX, where it would hang. "
                "Give the pool mp_context=multiprocessing.get_context('spawn')."
            )
        with held_warnings() as held:
            (fit,) = self.run.fit([self.model])
            fit.warn()
            try:
                estimate = fit.marginal_likelihood(self.run.method, self.run.alpha)
                log_ml, se = estimate.log_ml, estimate.se
            except NoOverlapError as error:
                log_ml, se = np.nan, np.nan
                held.append(str(error))
            row = {
                "log_ml": log_ml,
                "se": se,
                "dic": float(fit.dic()),
                "d": float(fit.memory_draws().mean()),
                "r_hat": float(fit.summary()["r_hat"].max()),
            }
        return Finished(fit, row | {"warnings": " ".join(held)})

    def saved_in(self, folder: Path) -> Finished | None:
        """What an earlier run of this very job left, if that is whole."""
        file = self._file(folder)
        try:
            row = json.loads(file.with_suffix(".json").read_text())
            return Finished(read_fit(file, restore), row)
        except (OSError, ValueError):
            return None

    def save_in(self, folder: Path, finished: Finished) -> None:
        """Write the fit, and last its row, which marks it as done."""
        file = self._file(folder)
        finished.fit.save(file)
        with atomic_write(file.with_suffix(".json")) as scratch:
            scratch.write_text(json.dumps(finished.row))

    def _file(self, folder: Path) -> Path:
        """Named by the data, the model and the settings, so a changed job finds no stale one."""
        facts = describe(self.model, self.run.settings), self.run.method, self.run.alpha
        labels = encode_labels(self.model.y.index)[0].tolist()
        digest = hashlib.sha256(
            json.dumps([facts, labels]).encode() + self.model.y.to_numpy().tobytes()
        )
        name = re.sub(r"[^A-Za-z0-9]+", "-", f"{self.series} {self.name}")[:80].strip("-")
        return folder / f"{name}-{self.model.n_breaks}-{digest.hexdigest()[:16]}.nc"
