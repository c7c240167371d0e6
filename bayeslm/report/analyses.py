"""Run the report's methods. One that fails, or does not apply, says why and stops no other."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from tqdm import tqdm

from bayeslm.changepoint.model import ChangePointARFIMA, fit_models
from bayeslm.choosing.choice import Period
from bayeslm.data.display import shows_progress
from bayeslm.errors import held_warnings, warn
from bayeslm.mcmc.settings import Settings
from bayeslm.memory.estimate import MemoryEstimate, compare_memory
from bayeslm.report.classification import Classification
from bayeslm.runtime.batches import Workers, wait_for
from bayeslm.runtime.compiling import run_once_on
from bayeslm.stattests.battery import SEMIPARAMETRIC_TESTS
from bayeslm.stattests.level_shift import level_shift_test
from bayeslm.stattests.trend import trend_test
from bayeslm.stattests.trend_break import trend_break_test
from bayeslm.stattests.unit_root import fractional_unit_root_test

SPURIOUS_TESTS = ("SSF_k", *SEMIPARAMETRIC_TESTS)
TREND_TESTS = ("trend", "trend_break", "unit_root")

_MAX_LEVEL_SHIFT_LENGTH = 20_000  # the level-shift model's time grows as the square of the length
_NEAR_UNIT_ROOT = 0.7
_STATIONARY = 0.8  # an estimate of d beyond which nothing is learnt from models that stop at 0.5


class DoesNotApply(Exception):
    """The method has nothing to say of this series."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's ``result``, or else why there is none."""

    result: Any = None
    status: str = "done"  # or "skipped", or "failed"
    reason: str = ""
    warnings: tuple[str, ...] = ()


Outcomes = dict[str, Outcome]  # by the name of the method


def attempt(method: Callable[[], Any]) -> Outcome:
    """Run a method, and keep what it raises or warns of."""
    with held_warnings() as held:
        try:
            return Outcome(method(), warnings=tuple(dict.fromkeys(held)))
        except DoesNotApply as reason:
            return Outcome(status="skipped", reason=str(reason))
        except ValueError as error:
            return Outcome(status="failed", reason=str(error))
        except Exception as error:  # a defect of ours must not cost the user the other sections
            return Outcome(status="failed", reason=f"{type(error).__name__}: {error}")


def analyse(
    y: pd.Series,
    period: Period,
    find: Callable[[], Any],
    classify: Callable[[int], Classification],
    settings: Settings,
) -> Outcomes:
    """The outcome of every method, by name.

    Those that need no sampler run beside the samplers, whose compiling leaves cores idle.
    """
    with Workers(1) as pool:
        others = _start_others(y, period, pool)
        outcomes = {"find_breaks": attempt(find)}
        fit = outcomes["find_breaks"].result
        outcomes["breaks"] = attempt(partial(classify, len(fit.break_dates()) if fit else 0))
        result = outcomes["breaks"].result
        outcomes["check"] = attempt(partial(_predictive_check, result))
        outcomes["garch"] = attempt(partial(_garch, result, outcomes["check"].result, settings))
        names = tqdm(
            others, "Other methods", unit="method", disable=not shows_progress(settings.progress)
        )
        return outcomes | {name: wait_for([others[name]])[0] for name in names}


def _start_others(y: pd.Series, period: Period, pool: Workers) -> dict[str, Future[Outcome]]:
    def start(method: Callable, test: Callable) -> Future[Outcome]:
        def given_memory() -> Outcome:
            found = memory.result().result
            estimate = None if found is None else found.estimates["two-step-elw"]
            return attempt(partial(method, partial(test, period=period), y, estimate))

        return pool.submit(given_memory)

    # A task keeps the context in which it was submitted.
    with run_once_on(y.size):
        memory = pool.submit(partial(attempt, partial(compare_memory, y, period=period)))
        started = {name: start(_spurious, x) for name, x in SEMIPARAMETRIC_TESTS.items()}
        started["trend"] = start(_trend, trend_test)
        started["trend_break"] = start(_trend, trend_break_test)
        started["unit_root"] = start(_unit_root, fractional_unit_root_test)
    return {"memory": memory, **started, "SSF_k": start(_level_shifts, level_shift_test)}


def _spurious(test: Callable, y: pd.Series, memory: MemoryEstimate | None) -> Any:
    if memory and memory.conf_int()[0] > _STATIONARY:
        raise DoesNotApply(
            f"d is about {memory.d:.2f}, and this is made for a series that is stationary or "
            "nearly so. Try its changes, with --transform diff or logdiff."
        )
    return test(y)


def _level_shifts(test: Callable, y: pd.Series, memory: MemoryEstimate | None) -> Any:
    if y.size > _MAX_LEVEL_SHIFT_LENGTH:
        raise DoesNotApply(
            f"On more than {_MAX_LEVEL_SHIFT_LENGTH:,} observations the level-shift model takes "
            "minutes or hours. Run bayeslm.level_shift_test(y) on its own."
        )
    return _spurious(test, y, memory)


def _trend(test: Callable, y: pd.Series, memory: MemoryEstimate | None) -> Any:
    if memory and memory.conf_int()[0] <= 0 and memory.trend == "constant":
        raise DoesNotApply("The series shows no trend, and no persistence that one could explain.")
    return test(y)


def _unit_root(test: Callable, y: pd.Series, memory: MemoryEstimate | None) -> Any:
    if memory and memory.conf_int()[1] < _NEAR_UNIT_ROOT:
        raise DoesNotApply(f"d is about {memory.d:.2f}, far from the 1 of a unit root.")
    return test(y)


def _predictive_check(result: Classification | None) -> Any:
    if result is None:
        raise DoesNotApply("There is no change-point fit to check.")
    return result.fit.check_autocorrelations(seed=result.fit.settings.seed)


def _garch(result: Classification | None, check: Any, settings: Settings) -> float:
    """The log Bayes factor of GARCH without breaks, against the breaks."""
    if result is None or check is None or not result.fit.n_breaks or result.fit.model.garch:
        raise DoesNotApply("There are no breaks that GARCH might stand in for.")
    if check.pvalues["squared residuals"] >= 0.05:
        raise DoesNotApply("The residuals show no clusters of volatility.")
    model = result.fit.model
    keywords: dict = model.keywords | {"n_breaks": 0, "garch": True, "prior": model.prior}
    rival = ChangePointARFIMA(model.y, exog=model.exog if model.exog.size else None, **keywords)
    (garch_fit,) = fit_models([rival], settings)
    warn(*garch_fit.sampling_problems)
    return garch_fit.marginal_likelihood().log_ml - result.fit.marginal_likelihood().log_ml
