"""Make each kind of maximum-likelihood fit again from its file."""

import pandas as pd

from bayeslm.core.viterbi import Regimes
from bayeslm.mcmc.storage import SavedFit
from bayeslm.mle.arfima import ARFIMA, ARFIMAFit
from bayeslm.mle.level_shift import LevelShiftARFIMA
from bayeslm.mle.level_shift_fit import LevelShiftFit
from bayeslm.mle.result import LikelihoodFit
from bayeslm.mle.storage import common_fields
from bayeslm.mle.switching import MarkovSwitchingARFIMA
from bayeslm.mle.switching_fit import MarkovSwitchingFit


def restore(saved: SavedFit) -> LikelihoodFit:
    """The fit that a file holds."""
    kinds = {"ARFIMA": _arfima, "LevelShiftARFIMA": _shifts, "MarkovSwitchingARFIMA": _switching}
    return kinds[saved.description["kind"]](saved, saved.description)


def _arfima(saved: SavedFit, facts: dict) -> LikelihoodFit:
    model = ARFIMA(saved.y, **facts["model"], exog=saved.regressors())
    return ARFIMAFit(*common_fields(saved), model, facts["method"])


def _shifts(saved: SavedFit, facts: dict) -> LikelihoodFit:
    model = LevelShiftARFIMA(saved.y, **facts["model"])
    return LevelShiftFit(*common_fields(saved), model, tuple(facts["warnings"]))


def _switching(saved: SavedFit, facts: dict) -> LikelihoodFit:
    model, arrays = MarkovSwitchingARFIMA(saved.y, **facts["model"]), saved.group("estimates")
    path = pd.Series(arrays["regimes"], saved.y.index, name="regime")
    standardised = Regimes(*(arrays[f"standard_{name}"] for name in Regimes._fields))
    return MarkovSwitchingFit(*common_fields(saved), model, path, facts["stationary"], standardised)
