"""Join new values to a fitted series, and say where the search for its breaks can resume."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslm.components.parameters import Draws
from bayeslm.data.calendar import future_labels
from bayeslm.data.labels import label_kind, label_text
from bayeslm.data.regressors import check_regressors
from bayeslm.data.series import as_frame, as_pandas, check_series
from bayeslm.randombreak.breaks import Break, likeliest_date
from bayeslm.randombreak.kinds import DRIFT, OUTLIER, SLOPE, VARIANCE
from bayeslm.randombreak.laplace.modes import Start
from bayeslm.randombreak.specification import Specification

_GROWTH = 0.02  # of the series, after which the search starts afresh, lest it miss a new mode
_SURE, _FAINT = 0.99, 0.1


class Joined(NamedTuple):
    """The longer series and its regressors, and how many of the earlier values have changed."""

    y: pd.Series
    exog: pd.DataFrame | None
    revised: int


def join(model: Specification, values: Any, exog: Any) -> Joined:
    """Values with labels may revise earlier ones. Others follow the last date."""
    old, new = model.y, _labelled(model.y, values)
    y = new.combine_first(old) if new.index[0] <= old.index[-1] else pd.concat([old, new])
    if label_kind(old.index) == "text":  # which has no order but that of the rows
        y = new.combine_first(old).reindex(old.index.union(new.index, sort=False))
    y = y.rename(old.name).rename_axis(old.index.name)
    before = y[y.index.isin(new.index)].reindex(y.index[: y.index.get_loc(old.index[-1]) + 1])
    earlier = old.reindex(before.index)
    revised = int((before.notna() & ~np.isclose(before, earlier, rtol=1e-12, atol=0)).sum())
    names = model.exog.columns
    if names.empty != (exog is None):
        raise ValueError(
            f"The new values need those of {', '.join(names)}. Pass them as exog."
            if names.size
            else "The model has no regressors, so exog does not apply. Leave it out."
        )
    if exog is None:
        return Joined(y, None, revised)
    table = as_frame(np.reshape(exog, (new.size, -1)) if np.ndim(exog) < 2 else exog)
    if set(map(str, table)) == set(names):
        table = table.rename(columns=str)[names]
    if table.shape != (new.size, names.size):
        raise ValueError(
            f"exog needs a row for each of the {new.size} new values, and the columns "
            f"{', '.join(names)}; got the shape {table.shape}."
        )
    whole = model.exog.reindex(y.index)
    whole.loc[new.index] = table.to_numpy()
    return Joined(y, check_regressors(whole, y.index, True), revised)


def _labelled(old: pd.Series, values: Any) -> pd.Series:
    values = as_pandas(values)
    if not np.size(values):
        raise ValueError("There are no new values. Give at least one.")
    if not isinstance(values, pd.Series):
        values = pd.Series(np.atleast_1d(values))
        if label_kind(old.index) == "text":
            raise ValueError("The labels are text, so the new values must be a Series with theirs.")
        values.index = future_labels(old.index, values.size)
    elif isinstance(values.index, pd.RangeIndex) and values.index[0] == 0 < old.size - values.size:
        raise ValueError(
            "The new values are numbered from 0, which would replace the first ones. Give them "
            "their own labels, or pass values.to_numpy()."
        )
    # The check needs some value that is not missing, which the new ones need not have.
    labels = check_series(values.notna() * 1.0, 1, varying=False).index
    kinds = {label_kind(x).replace("range", "number") for x in (labels, old.index)}
    if len(kinds) > 1 or any(
        getattr(labels, x, None) != getattr(old.index, x, None)
        for x in (["freqstr"] if "period" in kinds else ["tz"])
    ):
        raise ValueError(
            f"The new values have labels such as {label_text(labels[0])}, and the series such as "
            f"{label_text(old.index[-1])}. Give them the same kind of dates, and time zone."
        )
    if values.isna().all():
        return pd.Series(np.nan, labels)
    return check_series(values, 1, varying=False, missing=True)


def resumed_start(
    old: Specification, new: Specification, draws: Draws, breaks: list[Break]
) -> Start | None:
    """From the earlier draws and their likely ``breaks``. None if the search must start afresh."""
    lengths = np.log([old._clock.size, new._clock.size]) // _GROWTH
    breaks = [x for x in breaks if x.family.kind != VARIANCE]
    plain = all(x.family.kind <= SLOPE and np.median(x.durations) == 1 for x in breaks)
    drifts = (draws["kind"] == DRIFT).any(axis=1).mean() > _FAINT
    if lengths[0] != lengths[1] or old.periods != new.periods or drifts or not plain:
        return None
    n_draws, outliers = len(draws["d"]), draws["date"][draws["kind"] == OUTLIER]
    usual = [(OUTLIER, x) for x in np.flatnonzero(np.bincount(outliers) > n_draws / 2).tolist()]
    if np.mean(draws["trend"] != 0) > 0.5:
        usual.append((SLOPE, 0))
    dated = {(x.family.kind, likeliest_date(x.dates)): x.probability for x in breaks}
    sets = [[*usual, *dated], [*usual, *(x for x in dated if dated[x] >= _SURE)]]
    # The middle draw among those with the fewest terms in their filter.
    terms = np.count_nonzero(draws["filter"][:, 1:], axis=1)
    simplest = draws["filter"][terms == terms.min()]
    return Start(sets, simplest[simplest[:, 0].argsort()[len(simplest) // 2]])
