"""One fit of a study: what a worker does, and how its result is kept in a folder."""

import hashlib
import json
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from bayeslm._version import __version__
from bayeslm.changepoint.fit import ChangePointFit
from bayeslm.changepoint.model import ChangePointARFIMA, restore
from bayeslm.data.labels import encode_labels
from bayeslm.errors import ConvergenceWarning, held_warnings, warn
from bayeslm.evidence.marginal import NoOverlapError
from bayeslm.mcmc.devices import computing_on
from bayeslm.mcmc.storage import SavedFit, describe, read_fit
from bayeslm.runtime.files import atomic_write
from bayeslm.runtime.machine import would_hang
from bayeslm.studies.breaks import Run


@dataclass(frozen=True, eq=False)
class Finished:
    """A fit, its row of the study's table, and the version of the package that made it."""

    fit: Any
    row: dict[str, Any]
    version: str = __version__


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """A model to fit, under the names of its series and of its kind."""

    series: Any
    name: Any
    model: Any
    run: Any
    restore: ClassVar  # makes its fit from a file
    in_stages: ClassVar = False  # whether its chains wait for each other, and so leave cores idle

    @abstractmethod
    def fit(self) -> tuple[Any, dict[str, Any]]:
        """The fit, and its row."""

    @abstractmethod
    def facts(self) -> tuple[str, tuple]:
        """A word for the name of its file, and all but the series that its fit depends on."""

    def __call__(self) -> Finished:
        """Warnings go into the row: a worker has nobody to give them to."""
        if would_hang():
            raise ValueError(
                "This worker was forked from a process that had used JAX, where it would hang. "
                "Give the pool mp_context=multiprocessing.get_context('spawn')."
            )
        with held_warnings() as held, computing_on(self.run.device):
            fit, row = self.fit()
        return Finished(fit, row | {"warnings": " ".join(held)})

    def saved_in(self, folder: Path) -> Finished | None:
        """What an earlier run of this very job left, if that is whole."""
        file = self._file(folder)

        def restore(saved: SavedFit) -> Finished:
            return Finished(self.restore(saved), row, saved.tree.attrs["bayeslm_version"])

        try:
            row = json.loads(file.with_suffix(".json").read_text("utf-8"))
            return read_fit(file, restore)
        except (OSError, ValueError):
            return None

    def save_in(self, folder: Path, finished: Finished) -> None:
        """Write the fit, and last its row, which marks it as done."""
        file = self._file(folder)
        with atomic_write(file.with_suffix(".json")) as row, atomic_write(file) as fit:
            row.write_text(json.dumps(finished.row), "utf-8")
            finished.fit.save(fit)
            # A kill between the two renamings must not leave an older row beside the new fit.
            file.with_suffix(".json").unlink(missing_ok=True)

    def _file(self, folder: Path) -> Path:
        """Named by the data, the model and the settings, so a changed job finds no stale one."""
        word, facts = self.facts()
        labels = encode_labels(self.model.y.index)[0].tolist()
        digest = hashlib.sha256(
            json.dumps([facts, labels]).encode() + self.model.y.to_numpy().tobytes()
        )
        name = re.sub(r"[^A-Za-z0-9]+", "-", f"{self.series} {self.name}")[:80].strip("-")
        return folder / f"{name}-{word}-{digest.hexdigest()[:16]}.nc"


@dataclass(frozen=True, eq=False)
class ChangePointJob(Job):
    """Sample a change-point model, and weigh it."""

    model: ChangePointARFIMA
    run: Run
    restore: ClassVar = staticmethod(restore)

    def fit(self) -> tuple[ChangePointFit, dict[str, Any]]:
        (fit,) = self.run.fit([self.model])
        fit._warn_of_sampling()
        try:
            estimate = fit.marginal_likelihood(self.run.method, self.run.alpha)
            log_ml, se = estimate.log_ml, estimate.se
        except NoOverlapError as error:
            log_ml, se = np.nan, np.nan
            warn(ConvergenceWarning(str(error)))
        return fit, {
            "log_ml": log_ml,
            "se": se,
            "dic": float(fit.dic()),
            "d": float(fit.memory_draws().mean()),
            "r_hat": float(fit.summary()["r_hat"].max()),
        }

    def facts(self) -> tuple[str, tuple]:
        facts = describe(self.model, self.run.settings), self.run.method, self.run.alpha
        exog = self.model.exog.to_dict("list")
        return str(self.model.n_breaks), (*facts, exog) if exog else facts
