"""`find_breaks` on every series of a panel or a cube, and its result."""

import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
import pandas as pd

from bayeslm.components.terms import Seasons
from bayeslm.data.arguments import check_share
from bayeslm.data.calendar import regular_calendar
from bayeslm.data.display import Block, Table, plural
from bayeslm.data.labels import as_timestamps, label_kind
from bayeslm.data.regressors import check_regressors
from bayeslm.errors import BayeslmWarning, warn
from bayeslm.mcmc.diagnostics import tails
from bayeslm.mcmc.settings import Settings
from bayeslm.randombreak.kinds import EVENT_KINDS, SLOPE
from bayeslm.randombreak.laplace.design import pick
from bayeslm.randombreak.specification import check_choices
from bayeslm.randombreak.tables import with_dates
from bayeslm.runtime.files import user_path
from bayeslm.studies.common_breaks import Event, Member, find_common_breaks
from bayeslm.studies.jobs import (
    Runner,
    fitting_bar,
    worth_processes,
)
from bayeslm.studies.panel_fitting import (
    BLOCK,
    DETAILS,
    Part,
    Work,
    fit_here,
    fit_panel,
    only_errors,
)
from bayeslm.studies.panels import Panel, as_table, keys_along
from bayeslm.studies.random_breaks import (
    RandomBreakJob,
    RandomBreakStudy,
    SummaryJob,
    make_job,
)

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

MOST_KEPT = 200  # fits
MOST_POOLED = 2_000_000  # values
_MOST_PRINTED = 30  # rows
_SURE = 0.9  # the probability of a trend
_WORD = "U11"  # holds any verdict, and any kind of break


class Refits(Mapping):
    """The fits of a large study, each made again when it is asked for."""

    def __init__(self, panel: Panel, keys: pd.Index, keywords: dict, settings: Settings) -> None:
        self.panel, self.done, self.keywords, self.settings = panel, keys, keywords, settings

    def __getitem__(self, key: Any) -> Any:
        if key not in self:
            raise KeyError(key)
        y = self.panel.series(self.panel.keys.get_loc(key))
        return make_job(RandomBreakJob, key, "model", y, self.keywords, self.settings)().fit

    def __contains__(self, key: Any) -> bool:
        return key in self.done

    def __iter__(self) -> Iterator[Any]:
        return iter(self.done)

    def __len__(self) -> int:
        return len(self.done)


class PanelStudy(RandomBreakStudy):
    """The result of `find_breaks` for a DataFrame or a cube.

    ``table``, ``errors`` and ``resumed`` are as in a `RandomBreakStudy`. A cube's series are named
    by their coordinates. With over 200 series, or a cube in chunks, only summaries are kept, and
    ``fits[name]`` fits that series again.

    The study of a cube in Dask's chunks is lazy. Printing it and `to_xarray` fit nothing. The first
    use of anything else fits every series, and the results are kept.
    """

    def __init__(self, panel: Panel, work: Work) -> None:
        self._panel, self._work = panel, work
        self._whole: Part | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each series that could be fitted."""
        table = self._fitted().table
        return Table(table.drop(columns=DETAILS).set_axis(self._panel.keys[table.index]))

    @cached_property
    def fits(self) -> Mapping[Any, Any]:
        """By the names of the series."""
        if self._work.kind is SummaryJob:
            return Refits(self._panel, self.table.index, self._work.keywords, self._work.settings)
        return self._by_name(self._fitted().fits)

    @cached_property
    def errors(self) -> dict[Any, str]:
        """Why each of the other series could not be."""
        return self._by_name(self._fitted().errors)

    @property
    def resumed(self) -> int:
        """How many results came from the folder."""
        return self._fitted().resumed

    @property
    def notes(self) -> tuple[str, ...]:
        """Any trouble with the folder, the series that could not be fitted, and other warnings."""
        return (*self._fitted().warnings, *super().notes)

    def break_dates(self, level: float = 0.95, *, threshold: float = 0.5) -> pd.DataFrame:
        """The `RandomBreakFit.break_dates` of all the series, in one table.

        A study that keeps only summaries fits them again for any other ``level`` or ``threshold``.
        """
        if (level, threshold) != (0.95, 0.5) or self.table.empty:
            return super().break_dates(level, threshold=threshold)
        whole = self._fitted()
        found = whole.breaks[whole.breaks["listed"]]
        table = with_dates(found.drop(columns=["listed", "change"]), self._panel.dates)
        table["position"] -= whole.table["first"][found.index].to_numpy()
        index = self._panel.keys[found.index].to_frame(index=False)
        index["break"] = found.groupby(level=0).cumcount().to_numpy()
        table.index = pd.MultiIndex.from_frame(index)
        stated = table["log_bayes_factor"].notna().any()
        return Table(table if stated else table.drop(columns="log_bayes_factor"))

    def common_breaks(self, level: float = 0.95, *, threshold: float = 0.5) -> pd.DataFrame:
        """A row for each change of level or slope that several series share, in order of date.

        It has the ``kind``, ``position``, ``date``, ``lower``, ``upper`` and ``probability`` as in
        `RandomBreakFit.break_dates`, the ``share`` of the series that take part, and the names of
        the ``series`` that probably do. The swings of factors that the series share are no breaks.
        """
        ends, panel, rows = np.array(tails(level)), self._panel, []
        if not 2 <= len(self.table) <= MOST_POOLED / panel.dates.size:
            raise ValueError(
                f"Common breaks need from 2 series up to {MOST_POOLED:,} values in all, and the "
                f"study has {len(self.table):,} series of {panel.dates.size:,}. Take another part."
            )
        members = dict(sorted(self._members(), key=lambda x: x[0]))
        for x in find_common_breaks([*members.values()], check_share("threshold", threshold, 0.5)):
            position, (lower, upper) = x.dates[x.chances.argmax()], x.dates[pick(x.chances, ends)]
            dates = position, min(lower, position), max(upper, position)
            names = tuple(self.table.index[x.taking_part > 0.5])
            rows.append((EVENT_KINDS[x.kind], *dates, x.probability, x.taking_part.mean(), names))
        types: dict[str, type] = dict.fromkeys(["position", "lower", "upper"], int)
        types |= {"probability": float, "share": float}
        table = pd.DataFrame(rows, columns=["kind", *types, "series"]).astype(types)
        table = with_dates(table, panel.dates)
        return Table(table.sort_values("position", ignore_index=True).rename_axis("break"))

    def to_xarray(self) -> "xr.Dataset":
        """Maps with the cube's other coordinates, or along ``series`` for a table.

        They are the ``verdict`` and its ``probability``, ``d``, ``long_memory``, ``n_breaks``, and
        the likeliest break's ``break_kind``, ``break_date``, ``break_size`` and
        ``break_probability``. A series with no break of probability 0.1 has no date, and one that
        could not be fitted has the verdict "failed".

        The maps of a cube in Dask's chunks have the same chunks. Until the study has fitted every
        series, computing a part of them fits the series of its own chunks and no others.
        """
        import xarray as xr

        panel, template = self._panel, self._panel.template
        if self._whole is None:
            maps = _lazy_maps(panel, self._work)
        else:
            maps = _maps(self._whole, panel.size, panel.dates)
        if template is None:
            keys = panel.keys
            names = np.asarray(keys if keys.dtype.kind in "iuf" else [*map(str, keys)])
            return xr.Dataset({x: ("series", maps[x]) for x in maps.dtype.names}, {"series": names})
        shaped = {x: (template.dims, maps[x].reshape(template.shape)) for x in maps.dtype.names}
        dataset = xr.Dataset(shaped, template.coords)
        return dataset.chunk(template.variable.chunksizes) if panel.is_chunked else dataset

    def plot(self) -> "Figure":
        """Draw the maps of a grid, or else the probability of a break by series and date."""
        from bayeslm.plots.panels import plot_maps, plot_panel

        whole, template = self._fitted(), self._panel.template
        if self.table.empty:
            raise ValueError("No series could be fitted: see `errors`.")
        if template is not None and template.ndim == 2:
            return plot_maps(self.to_xarray().compute())
        chances = np.zeros((len(self.table), self._panel.dates.size), np.float32)
        for row, x in zip(chances, whole.table.itertuples(), strict=True):
            row[x.first + x.chances[0].astype(int)] = x.chances[1]
        listed = whole.breaks[whole.breaks["listed"]]
        marks = whole.table.index.get_indexer(listed.index), listed["position"].to_numpy()
        return plot_panel(chances, self.table.index, self._panel.dates, marks)

    def _fitted(self) -> Part:
        """That of all the series. The first call fits them, and gives their warnings."""
        if self._whole is None:
            with fitting_bar(self._panel.size, self._work.settings.progress) as bar:
                self._whole = fit_panel(self._panel, self._work, bar)
            warn(*map(BayeslmWarning, self._whole.warnings))
            self._warn()
        return self._whole

    def _by_name(self, by_number: dict[int, Any]) -> dict[Any, Any]:
        numbers = sorted(by_number)
        names = self._panel.keys[numbers]
        return {name: by_number[k] for name, k in zip(names, numbers, strict=True)}

    def _members(self) -> Iterator[tuple[int, Member]]:
        whole, dates = self._fitted(), self._panel.dates
        listed = whole.breaks.query("listed and kind in ['level', 'slope']")
        clock = regular_calendar(dates).times
        exog = check_regressors(self._work.keywords["exog"], dates, True)
        for numbers, _, frame in self._panel.blocks(BLOCK):
            for k in np.flatnonzero(np.isin(numbers, whole.table.index)):
                own = whole.table.loc[numbers[k]]
                y = frame.iloc[:, k].to_numpy(float, True, np.nan)
                y[own["first"] + np.array(own["outliers"], int)] = np.nan
                breaks = listed[listed.index == numbers[k]].itertuples()
                events = [Event(EVENT_KINDS.index(x.kind), x.position, x.duration) for x in breaks]
                columns = np.vstack([Seasons(own["periods"]).columns(clock), exog.to_numpy().T])
                y = np.log(y) if own["transform"] == "log" else y
                trend = own["trend"] > _SURE or any(x.kind == SLOPE for x in events)
                yield numbers[k], Member(y, columns, events, trend)

    def _blocks(self) -> list[Block]:
        if self._whole is None:
            chunks = plural(self._panel.values.data.npartitions, "chunk")
            return [
                f"{self._panel.size:,} series in {chunks}, not yet fitted. `to_xarray()` gives "
                "lazy maps, and `table` fits them all."
            ]
        if len(self.table) <= _MOST_PRINTED:
            return super()._blocks()
        counts = self.table["verdict"].value_counts().to_frame("series")
        lead = f"{plural(len(self.table), 'fit')}. Each has a row in `table`."
        return [lead, counts, *self._failures()]


def study_panel(
    data: Any, keywords: dict[str, Any], settings: Settings, runner: Runner
) -> PanelStudy:
    """See `find_breaks`. ``keywords`` are those of the model."""
    panel = Panel(data)
    check_choices(**keywords)
    kind = SummaryJob if panel.is_chunked or panel.size > MOST_KEPT else RandomBreakJob
    if runner.folder is not None:  # a worker may have another working directory
        runner.folder = os.path.abspath(user_path(runner.folder))
    in_processes = worth_processes(panel.size, panel.size * panel.dates.size)
    study = PanelStudy(panel, Work(kind, keywords, settings, runner, in_processes))
    if not panel.is_chunked:
        study._fitted()
    return study


def _maps(part: Part, count: int, dates: pd.Index) -> np.ndarray:
    """A record for each of so many series. Its types depend on the dates alone."""
    if label_kind(dates) in ("period", "datetime", "date"):
        dates = as_timestamps(dates).tz_localize(None)
    if label_kind(dates) == "text":
        labels, no_date = np.array([*dates], str), ""
    elif dates.dtype.kind in "Mm":
        labels, no_date = dates.to_numpy(), "NaT"
    else:
        labels, no_date = dates.to_numpy(float), "nan"
    of_series = ["verdict", "probability", "d", "long_memory", "n_breaks"]
    types: dict[str, Any] = dict.fromkeys(of_series, float) | {"verdict": _WORD}
    types |= {"break_kind": _WORD, "break_date": labels.dtype}
    types |= {"break_size": float, "break_probability": float}
    maps = np.empty(count, list(types.items()))
    maps[:] = ("failed", *[np.nan] * 4, "", no_date, np.nan, np.nan)
    for name in of_series:
        maps[name][part.table.index] = part.table[name]
    maps["break_probability"][part.table.index] = 0
    best = part.breaks.sort_values("probability", kind="stable")
    best = best[~best.index.duplicated(keep="last")]
    maps["break_date"][best.index] = labels[best["position"]]
    for name in ("kind", "size", "probability"):
        maps[f"break_{name}"][best.index] = best[name]
    return maps


def _lazy_maps(panel: Panel, work: Work) -> Any:
    """The `_maps` of a cube as a Dask array, with a task for each chunk."""
    array, dates, axes = panel.values.data, panel.dates, panel.axes
    types = _maps(only_errors({}), 0, dates).dtype

    def fit_chunk(values: np.ndarray, block_info: dict) -> np.ndarray:
        if not values.size:
            return np.empty(values.shape[1:], types)
        spans = block_info[0]["array-location"][1:]
        keys = keys_along([axis[slice(*span)] for axis, span in zip(axes, spans, strict=True)])
        chunk = Panel(as_table(values, dates).set_axis(keys, axis="columns"))
        part = fit_here(chunk, work, fitting_bar(0, False))
        warn(*map(BayeslmWarning, part.warnings))
        return _maps(part, chunk.size, dates).reshape(values.shape[1:])

    meta = np.empty([0] * len(axes), types)
    return array.map_blocks(fit_chunk, drop_axis=0, meta=meta, name=f"find_breaks-{uuid4().hex}")
