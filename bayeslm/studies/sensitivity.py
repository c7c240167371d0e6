"""Does the answer depend on the prior, or on the minimum duration?"""

from collections.abc import Iterable, Mapping
from typing import Any

from bayeslm.mcmc.devices import on_its_device
from bayeslm.studies.change_point_priors import Sensitivity
from bayeslm.studies.many import split_family
from bayeslm.studies.random_break_priors import RandomBreakSensitivity


@on_its_device
def sensitivity(
    y: Any,
    max_breaks: int | None = None,
    *,
    priors: Mapping[str, Any] | Iterable[Any] | None = None,
    min_durations: Iterable[int] | None = None,
    **keywords: Any,
) -> Sensitivity | RandomBreakSensitivity:
    """Repeat `compare_breaks` with one thing changed at a time, as in Nonejad's Tables 11 and 12.

    With neither ``priors`` nor ``min_durations``, it tries the paper's three other priors of the
    stay probability, a tenth and ten times the prior variance of mu, and 2/3, 4/3 and 2 times the
    minimum duration.

    With ``model=RandomBreakARFIMA`` it repeats `find_breaks` instead, whose keywords it then takes,
    and ``priors`` are `RandomBreakPrior`s. By default it tries a third and three times the odds of
    a break, of long memory and of an ARMA term, and breaks of half and twice the size.

    Parameters
    ----------
    y, max_breaks
        As in `compare_breaks`.
    priors : sequence of Prior, or a dict of them by name, optional
        The parts that each one gives replace those of the prior in use.
    min_durations : sequence of int, optional
        Other minimum durations.
    **keywords
        The other keywords of `compare_breaks`, which set what the changes start from.

    Examples
    --------
    >>> bayeslm.sensitivity(bayeslm.datasets.nile_flow(), model=bayeslm.RandomBreakARFIMA)
    """
    family, keywords = split_family(keywords)
    return family.sensitivity(y, max_breaks, priors, min_durations, keywords)
