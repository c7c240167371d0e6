"""Markov-switching ARFIMA (Tsay and Härdle 2007)."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayeslm.choosing.choice import Period, check_gappy
from bayeslm.core import viterbi
from bayeslm.core.optimiser import MAX_EVALUATIONS, Minimum, arma_point
from bayeslm.data import arguments
from bayeslm.data.series import typical_change
from bayeslm.mle import search, switching_search
from bayeslm.mle.model import LikelihoodModel
from bayeslm.mle.result import criteria, saved_fields
from bayeslm.mle.search import NEAR_HALF, boundary_note
from bayeslm.mle.switching_fit import MarkovSwitchingFit
from bayeslm.mle.switching_search import (
    FEW_DATES,
    LOW_VARIANCE_DATES,
    PARAMETERS,
    SAME_MODE,
    Layout,
)
from bayeslm.results.storage import Contents
from bayeslm.runtime.batches import run
from bayeslm.simulation.switching import check_regimes

_RECURSIONS = ("auto", "durbin-levinson", "moving-average")
_MAY_SWITCH = (*PARAMETERS, "arma")
_MOST_REGIMES = 8
_OBSERVATIONS_A_REGIME = 15


class _Searched(NamedTuple):
    """The modes of a model, best first."""

    found: list[Minimum]
    layout: Layout
    fell_back: bool  # from Durbin-Levinson to the moving average


class MarkovSwitchingARFIMA(LikelihoodModel):
    """An ARFIMA series whose mean, memory, variance or ARMA terms follow a Markov chain.

    The objective is the joint likelihood of the series and its most likely (Viterbi) path of
    regimes, the best path for short. It is not the sum over all paths.

    Parameters
    ----------
    y : list, array or Series
        The series, as in `ARFIMA`.
    n_regimes : int
        From 2 to 8, with 15 observations for each.
    order : (int, int) or "auto"
        The numbers of AR and MA terms.
    switching : str or sequence of str
        Which of ``"mu"``, ``"d"``, ``"sigma2"`` and ``"arma"`` differ by regime. The rest are
        shared.
    recursion : {"auto", "durbin-levinson", "moving-average"}
        Durbin-Levinson starts the fractional noise from its stationary distribution, and needs a
        common d below 0.5. The moving average starts it from zero. ``"auto"`` takes the moving
        average if d switches, or if Durbin-Levinson puts d above 0.49.
    trend, period, outliers
        As in `ARFIMA`. A trend and seasons are estimated beside any breaks, and then held fixed.
    """

    def __init__(
        self,
        y: Any,
        n_regimes: int = 2,
        order: tuple[int, int] | str = "auto",
        switching: str | Sequence[str] = ("mu",),
        *,
        recursion: str = "auto",
        trend: bool | str = "auto",
        period: Period = "auto",
        outliers: bool = True,
    ) -> None:
        self.n_regimes = arguments.check_count("n_regimes", n_regimes, 2)
        if self.n_regimes > _MOST_REGIMES:
            raise ValueError(f"n_regimes must be {_MOST_REGIMES} at most; got {n_regimes}.")
        self.y = check_gappy(y, _OBSERVATIONS_A_REGIME * self.n_regimes)
        self.exog = pd.DataFrame(index=self.y.index)
        several = np.iterable(switching) and not isinstance(switching, str)
        names = list(switching) if several else [switching]
        for name in names or [""]:
            arguments.check_choice("Each of switching", name, _MAY_SWITCH)
        self.switching = tuple(name for name in _MAY_SWITCH if name in names)
        self.recursion = arguments.check_choice("recursion", recursion, _RECURSIONS)
        if recursion == "durbin-levinson" and "d" in names:
            raise ValueError(
                'The Durbin-Levinson recursion needs a common d. Use "moving-average".'
            )
        self._state(order, trend, period, outliers)

    def _prepare(self) -> None:
        if "arma" in self.switching and not any(self.order):
            raise ValueError("There are no ARMA terms to switch. Give an order, such as (1, 0).")
        stationary = self.recursion != "moving-average" and "d" not in self.switching
        self._layout = Layout(self.n_regimes, self.switching, self.order, stationary)
        values = self.terms.values - self.terms.offset()
        self.centre, self.scale = float(np.median(values)), typical_change(values)
        self.standardised = (values - self.centre) / self.scale

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that make this model again, with ``y``."""
        names = "n_regimes", "order", "switching", "recursion"
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        settings = f"n_regimes={self.n_regimes}, order={self.order}, switching={self.switching}"
        return f"MarkovSwitchingARFIMA({self.y.size} observations, {settings})"

    def loglike(
        self,
        *,
        mu: ArrayLike,
        d: ArrayLike,
        sigma2: ArrayLike,
        transition: ArrayLike,
        ar: ArrayLike = (),
        ma: ArrayLike = (),
    ) -> float:
        """The log-likelihood of the best path, or ``-inf`` if its errors overflow.

        With ``"auto"``, a common d below 0.5 takes Durbin-Levinson, so the value jumps there.

        Parameters
        ----------
        mu, d, sigma2 : float or sequence of float
            One number, or one a regime for a parameter that switches.
        transition : matrix
            Row i holds the probabilities of moving from regime i.
        ar, ma : sequence of float
            As many coefficients as the model's ``order`` says. If they switch, a list of them for
            each regime.
        """
        given = {"mu": mu, "d": d, "sigma2": sigma2, "transition": transition, "ar": ar, "ma": ma}
        regimes, layout = self._given(given)
        value, _ = run(viterbi.best_path, self.standardised, regimes, stationary=layout.stationary)
        return -np.inf if np.isnan(value) else float(value - self.n_obs * np.log(self.scale))

    def fit(
        self,
        *,
        starts: int | Mapping[str, Any] | pd.Series = 32,
        seed: int | None = 0,
        max_evaluations: int = MAX_EVALUATIONS,
    ) -> MarkovSwitchingFit:
        """Maximise the likelihood of the best path.

        Parameters
        ----------
        starts : int, dict or Series
            How many starts to draw from the data; as many again are drawn around the best modes.
            Or where one search begins: the arguments of `loglike`, or a row of a fit's ``modes``.
        seed : int or None
            Of the starts.
        max_evaluations : int
            Of the likelihood, in each search.
        """
        # Arguments of `loglike` are those of the model as it is stated.
        model = self if isinstance(starts, Mapping) else self._chosen()
        in_doubt = any(model.order) and "order" in self._stated.unsaid
        models = [model]
        if in_doubt and isinstance(starts, Integral) and "arma" not in self.switching:
            # Frequent switches can pass for ARMA terms, so those must pay in this model too.
            models.insert(0, model._without_arma())
        searches = {x: x._search(starts, seed, max_evaluations) for x in models}
        best = min(models, key=lambda x: x._bic(searches[x].found[0]))
        return best._result(*searches[best])

    def _bic(self, mode: Minimum) -> float:
        """Up to a constant, which all orders share."""
        return criteria(-self.n_obs * mode.value, mode.point.size, self.n_obs)["bic"]

    def _search(self, starts: Any, seed: int | None, max_evaluations: int) -> _Searched:
        limit, z = arguments.check_count("max_evaluations", max_evaluations, 1), self.standardised
        seed = arguments.check_seed(seed)
        layout, start = self._layout, None
        if isinstance(starts, Mapping | pd.Series):
            given = self._from_params(starts) if isinstance(starts, pd.Series) else starts
            start, layout = self._given(given)
            if self.recursion == "auto" and not starts.get("stationary", True):
                layout = layout._replace(stationary=False)
        else:
            count = arguments.check_count("starts", starts, 1)

        def find(layout: Layout) -> list[Minimum]:
            if start is None:
                found = switching_search.find_modes(z, layout, count, limit, seed)
            else:
                terms = list(map(arma_point, np.atleast_2d(start.ar), np.atleast_2d(start.ma)))
                point = layout.point(*start[:4], np.array(terms))
                found = search.ranked(switching_search.search_from(point[None], z, layout, limit))
            return switching_search.restart_stalled(found, z, layout, limit)

        found = find(layout)
        at_half = layout.stationary and layout.split(found[0].point)[1][0] > search.NEAR_HALF
        if at_half and self.recursion == "auto":
            layout = layout._replace(stationary=False)
            return _Searched(find(layout), layout, fell_back=True)
        return _Searched(found, layout, fell_back=False)

    def _from_params(self, params: pd.Series) -> dict[str, Any]:
        """The arguments of `loglike`, from parameters named as a fit names them."""
        values = {name: search.values_named(params, rf"{name}(\[\d+\])?") for name in PARAMETERS}
        regimes = range(self.n_regimes)
        transition = np.array(
            [[params.get(f"p[{i}->{j}]", np.nan) for j in regimes] for i in regimes]
        )
        rest = np.maximum(1 - np.nansum(transition, 1, keepdims=True), 0)
        values["transition"] = np.where(np.isnan(transition), rest, transition)
        for kind in ("ar", "ma"):
            values[kind] = search.values_named(params, rf"{kind}\d+(\[\d+\])?")
            if "arma" in self.switching:
                values[kind] = values[kind].reshape(-1, self.n_regimes).T
        return values

    def _given(self, values: Mapping[str, Any]) -> tuple[viterbi.Regimes, Layout]:
        """Checked parameters in standardised units, and the recursion that they call for."""
        needed, layout = {*PARAMETERS, "transition"}, self._layout
        if not needed <= set(values) <= needed | {"ar", "ma"}:
            raise ValueError(
                "starts must give mu, d, sigma2 and transition, and ar and ma if the order has "
                f"them; got {', '.join(map(str, values))}."
            )
        shapes = layout.sizes[:3], self.n_regimes, self.order, layout.arma_sets > 1
        regimes = check_regimes(**values, layout=shapes)
        low, high = switching_search.D_RANGES[False]
        if not low <= regimes.d.min() <= regimes.d.max() <= high:
            raise ValueError(f"d must lie from {low} to {high}; got {regimes.d.tolist()}.")
        if layout.stationary and regimes.d[0] >= 0.5:
            if self.recursion != "auto":
                raise ValueError(
                    'The Durbin-Levinson recursion needs d below 0.5. Use "moving-average".'
                )
            layout = layout._replace(stationary=False)
        mu, sigma2 = (regimes.mu - self.centre) / self.scale, regimes.sigma2 / self.scale**2
        return regimes._replace(mu=mu, sigma2=sigma2), layout

    def _params(self, point: np.ndarray, layout: Layout, centred: bool = False) -> pd.Series:
        mu, d, sigma2, transition, ar, ma = run(switching_search.regimes_at, point, layout=layout)
        params: dict[str, float] = {}
        in_units = (0 if centred else self.centre) + self.scale * mu, d, self.scale**2 * sigma2
        for name, values in zip(PARAMETERS, in_units, strict=True):
            params |= _by_regime(name, values) if name in self.switching else {name: values[0]}
        for name, values in zip(search.arma_names(self.order), np.hstack([ar, ma]).T, strict=True):
            params |= _by_regime(name, values) if "arma" in self.switching else {name: values}
        last = self.n_regimes - 1
        for i, j in np.ndindex(transition.shape):
            if j != last - (i == last):  # the rest of its row implies that one
                params[f"p[{i}->{j}]"] = transition[i, j]
        return pd.Series(params, dtype=float, name="params")

    def _result(self, found: list[Minimum], layout: Layout, fell_back: bool) -> MarkovSwitchingFit:
        z, (p, q), (low, high) = self.standardised, self.order, layout.bounds(self.standardised)
        point = np.clip(switching_search.sort_regimes(found[0].point, layout), low, high)
        value, path = run(switching_search.path_at, point, z, layout=layout)
        distance, bound = search.to_bounds(point, low, high)
        cov = search.covariance(
            lambda point: float(run(switching_search.loglike_along, point, z, path, layout=layout)),
            partial(self._params, layout=layout, centred=True),
            point,
            distance,
        )
        for name in _unvisited(cov.index, path, self.n_regimes):
            cov.loc[name, name] = np.inf
        notes = _fit_notes(z, layout, found, point, bound, path, cov, fell_back)

        shift = z.size * np.log(self.scale)
        best, *others = map(switching_search.stall_as_converged, found)
        ended = switching_search.distinct([best, *(x for x in others if x.converged)], z.size)
        modes = search.table_of_modes(
            [x for x in ended if x.value >= best.value - 1e-9],
            lambda mode: -z.size * float(mode.value) - shift,
            lambda point: self._params(switching_search.sort_regimes(point, layout), layout),
        )
        recursion = "Durbin-Levinson-Viterbi" if layout.stationary else "the moving-average form"
        name = f"Markov-switching ARFIMA({p}, d, {q}) with {self.n_regimes} regimes, by {recursion}"
        return MarkovSwitchingFit(
            self,
            name=name,
            params=self._params(point, layout),
            cov=cov,
            loglike=float(value - shift),
            converged=bool(best.converged),
            modes=modes.assign(stationary=layout.stationary),
            notes=tuple(notes),
            regimes=pd.Series(path, self.y.index, name="regime"),
            stationary=layout.stationary,
            _standardised=run(switching_search.regimes_at, point, layout=layout),
        )


def restore(saved: Contents) -> MarkovSwitchingFit:
    """The fit that a file holds."""
    facts, arrays = saved.description, saved.arrays("estimates")
    return MarkovSwitchingFit(
        MarkovSwitchingARFIMA._restore(saved),
        **saved_fields(saved),
        regimes=pd.Series(arrays["regimes"], saved.y.index, name="regime"),
        stationary=facts["stationary"],
        _standardised=viterbi.Regimes(*(arrays[f"standard_{x}"] for x in viterbi.Regimes._fields)),
    )


def _by_regime(name: str, values: np.ndarray) -> dict[str, float]:
    return {f"{name}[{k}]": value for k, value in enumerate(values)}


def _unvisited(names: pd.Index, path: np.ndarray, n_regimes: int) -> list[str]:
    """The parameters of the regimes that the path never enters."""
    empty = set(range(n_regimes)) - set(path.tolist())
    return [name for name in names if any(f"[{k}" in name for k in empty)]


def _fit_notes(
    z: np.ndarray,
    layout: Layout,
    found: list[Minimum],
    point: np.ndarray,
    bound: np.ndarray,
    path: np.ndarray,
    cov: pd.DataFrame,
    fell_back: bool,
) -> list[str]:
    """Give the warnings, and return their texts, then remarks on outcomes that are ordinary."""
    best = switching_search.stall_as_converged(found[0])
    higher = [mode.point for mode in found if mode.value < best.value - SAME_MODE / z.size]
    low_variance = [switching_search.regime_sizes(x, z, layout)[1] for x in higher]
    set_aside = any(np.any(sizes >= LOW_VARIANCE_DATES) for sizes in low_variance)
    on_bounds = _bound_notes(layout, point, bound)
    if set_aside:
        cause = (
            "A higher mode was set aside, as a variance in it collapses to zero on repeated values."
        )
        remedy = "Leave out any constant stretch, or keep sigma2 common."
        on_bounds.append(boundary_note(cause, remedy))
    notes = _regime_notes(z, path, layout.n_regimes) + on_bounds
    of_arma = layout.split(bound)[-1].reshape(layout.arma_sets, sum(layout.order)).any(axis=0)
    notes += search.arma_bound_notes(of_arma, layout.order[0])
    unused = _unvisited(cov.index, path, layout.n_regimes)
    moves = [name for name in cov if name.startswith("p[")]
    rest = cov.index.drop(unused + moves)
    notes += search.convergence_notes(best, cov.loc[rest, rest], bool(on_bounds or of_arma.any()))

    if fell_back:
        notes.append(
            f"Durbin-Levinson put d above {NEAR_HALF}, so this is the moving-average form."
        )
    if higher and not set_aside:
        notes.append("A higher mode was passed over: it spends a regime on a handful of dates.")
    if best.converged and not found[0].converged:
        notes.append(
            "The maximum lies where the best path changes, so the standard errors are rough."
        )
    if np.isinf(np.diag(cov.loc[moves, moves])).any() and not unused:
        notes.append("A move that the path never makes has no standard error for its probability.")
    return notes


def _bound_notes(layout: Layout, point: np.ndarray, bound: np.ndarray) -> list[str]:
    """Warn of a mean, a d or a variance that ended on its bound."""
    mu, d, sigma, _, _ = (part.any() for part in layout.split(bound))
    notes = []
    if mu:
        cause = (
            "A mean lies on its bound, far from the data: with d this large it is not identified."
        )
        notes.append(boundary_note(cause))
    if d or (layout.stationary and layout.split(point)[1][0] > NEAR_HALF):
        cause = (
            "d lies on a bound of its range: -0.5, and 0.5 for Durbin-Levinson or else 1.5. The "
            "series may have a trend, or need one difference more or less."
        )
        notes.append(boundary_note(cause))
    if sigma:
        cause = (
            "A variance lies on its floor, where it would collapse to zero: a regime fits its "
            "values exactly."
        )
        remedy = "Look for repeated values or an outlier, or keep sigma2 common."
        notes.append(boundary_note(cause, remedy))
    return notes


def _regime_notes(y: np.ndarray, path: np.ndarray, n_regimes: int) -> list[str]:
    """Warn of regimes that are nearly empty, or that hold one repeated value."""
    texts = []
    for k in range(n_regimes):
        values = y[path == k]
        if values.size == 0:
            texts.append(
                f"The path never enters regime {k}, so its values mean nothing. Unless another "
                "warning gives a cause, the data support fewer regimes."
            )
        elif values.size < FEW_DATES:
            texts.append(
                f"Regime {k} holds {values.size} observation(s), too few to estimate it. It has "
                "caught an outlier, or the data support fewer regimes."
            )
        elif 2 * np.unique(values, return_counts=True)[1].max() > values.size:
            texts.append(
                f"Regime {k} is mostly one repeated value, which a Gaussian model does not suit: "
                "its variance and the likelihood are unreliable."
            )
    return [boundary_note(text) for text in texts]
