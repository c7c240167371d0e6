"""The shocks of a model. A new distribution is one file, and one entry in `DISTRIBUTIONS`."""

from bayeslm.components.shocks.base import Shocks
from bayeslm.components.shocks.gaussian import GaussianShocks
from bayeslm.components.shocks.student import StudentShocks
from bayeslm.errors import UnknownDistributionError

__all__ = ["DISTRIBUTIONS", "Shocks", "distribution"]

# By the name that ``dist`` and saved files give them.
DISTRIBUTIONS: dict[str, type[Shocks]] = {"normal": GaussianShocks, "t": StudentShocks}


def distribution(name: str) -> type[Shocks]:
    """The class that is registered under this name."""
    if not isinstance(name, str) or name not in DISTRIBUTIONS:
        raise UnknownDistributionError(
            f"dist must be one of {', '.join(map(repr, DISTRIBUTIONS))}; got {name!r}. For a "
            "distribution of your own, first run the code that adds it to "
            "bayeslm.components.shocks.DISTRIBUTIONS."
        )
    return DISTRIBUTIONS[name]
