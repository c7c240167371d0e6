"""Many fits, on this machine or through an executor."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from bayeslm.changepoint.model import ChangePointARFIMA
from bayeslm.randombreak.model import RandomBreakARFIMA
from bayeslm.studies.change_points import ChangePoints
from bayeslm.studies.jobs import Folder, Job, Runner, fitting_bar, reason
from bayeslm.studies.random_breaks import RandomBreaks
from bayeslm.studies.study import Family, Study, reusable

_FAMILIES = {ChangePointARFIMA: ChangePoints(), RandomBreakARFIMA: RandomBreaks()}


def fit_many(
    series: Any,
    models: Mapping[Hashable, Mapping[str, Any]] | None = None,
    *,
    executor: Any = None,
    folder: Folder | None = None,
    progress: bool | None = None,
    refit: bool = False,
    **keywords: Any,
) -> Study:
    """Fit each model to each series. The results do not depend on where they were computed.

    Parameters
    ----------
    series : pandas.DataFrame, dict of series by name, or one series
        Missing values at either end of a column are left out. A series that cannot be fitted is
        reported, and the others finish.
    models : dict, optional
        By name, the keywords of a `ChangePointARFIMA`, or ``max_breaks`` in place of ``n_breaks``
        for every number up to it, with the defaults of `compare_breaks`. That is the default.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run. By default here, on all cores. With ``device="gpu"``, sampled random-break
        series share a batch.
    folder : path, optional
        Each fit is saved here as it finishes. A second call takes what it finds, and does the rest.
    progress : bool, optional
        Show a progress bar. By default only in a terminal or a notebook.
    refit : bool
        Make again the folder's fits that are from another version. By default they give a warning.
    **keywords
        Those of `compare_breaks` but ``break_prior``, for every model. With
        ``model=RandomBreakARFIMA``, these and the keywords in ``models`` are those of
        `find_breaks`, and the result is a `RandomBreakStudy`.

    Examples
    --------
    >>> import distributed
    >>> frame = bayeslm.datasets.nile_flow().to_frame()
    >>> with distributed.Client() as client:
    ...     study = bayeslm.fit_many(frame, max_breaks=3, executor=client, folder="fits")
    >>> study.summary()
    """
    runner = Runner(executor, folder, keywords.get("seed", 0), refit)
    named = _named_models(models)
    family, *others = {split_family({**keywords, **own})[0] for own in named.values()}
    if others:
        raise ValueError(
            "A study has change-point models or random-break models, as they have no measure of "
            "evidence in common. Run one study for each."
        )
    series, shared = _named_series(series), reusable(split_family(keywords)[1])
    plans = {name: family.plan(shared, split_family(own)[1]) for name, own in named.items()}
    jobs: dict[tuple, Job] = {}
    refused: dict[tuple, str] = {}
    for label, y in series.items():
        for name, make_jobs in plans.items():
            try:
                jobs |= make_jobs(label, name, y)
            except Exception as error:  # one series must not stop the others
                refused[label, name] = reason(error)
    with fitting_bar(len(jobs), progress) as bar:
        results = runner.run(jobs, bar)
    return family.study(results, refused, models is not None)


def split_family(keywords: Mapping[str, Any]) -> tuple[Family, dict[str, Any]]:
    """The family that the keyword ``model`` names, and the other keywords."""
    rest = dict(keywords)
    model = rest.pop("model", ChangePointARFIMA)
    if not isinstance(model, type) or model not in _FAMILIES:
        names = " or ".join(f"bayeslm.{known.__name__}" for known in _FAMILIES)
        raise ValueError(f"model must be {names}; got {model!r}.")
    return _FAMILIES[model], rest


def _named_series(series: Any) -> dict[Hashable, Any]:
    if isinstance(series, pd.DataFrame) and series.columns.has_duplicates:
        raise ValueError("The DataFrame has two columns of the same name. Rename one.")
    if not isinstance(series, pd.DataFrame | Mapping):
        name = getattr(series, "name", None)
        series = {"y" if name is None else name: series}
    if not (named := dict(series.items())):
        raise ValueError(
            "There is no series to fit. Give a DataFrame, or a dict of series by name."
        )
    return named


def _named_models(models: Any) -> Mapping[Hashable, Mapping[str, Any]]:
    models = {"model": {}} if models is None else models
    if not (
        isinstance(models, Mapping)
        and models
        and all(isinstance(x, Mapping) for x in models.values())
    ):
        raise ValueError(
            f"models must be a dict of keywords by name, such as {{'one': {{'n_breaks': 1}}}}; "
            f"got {models!r}. For the model of find_breaks, pass model=bayeslm.RandomBreakARFIMA."
        )
    return models
