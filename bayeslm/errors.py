"""The warnings of the package. Bad input raises ``ValueError`` or ``TypeError``."""

import inspect
import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class BayeslmWarning(UserWarning):
    """Base class of every warning that bayeslm gives.

    Attributes
    ----------
    cause : str
        What is wrong, in whole sentences.
    remedy : str
        What to do about it, if anything can be done. The message is the cause and then the remedy.
    """

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}" if remedy else cause)
        self.cause, self.remedy = cause, remedy


class ConvergenceWarning(BayeslmWarning):
    """The MCMC chains or an optimiser have not converged, so an estimate is unreliable."""


class BoundaryWarning(BayeslmWarning):
    """A result lies against a limit that the user set, such as the range of d."""


class DataWarning(BayeslmWarning):
    """The data have a flaw, such as a gap, that may bear on the results."""


class SpecificationWarning(BayeslmWarning):
    """The model does not suit the series: it leaves out a trend, say, or allows too few breaks."""


class UnknownDistributionError(ValueError):
    """No distribution of shocks of that name is registered."""


def warn(*problems: BayeslmWarning) -> None:
    """Give warnings that point at the first caller outside the package."""
    if (held := _HELD.get()) is not None:
        held.extend(map(str, problems))
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for problem in problems:
        warnings.warn(problem, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect the texts of the block's warnings, in place of giving them.

    Unlike ``warnings.catch_warnings``, this is safe beside other threads.
    """
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def noted(warning: BayeslmWarning) -> str:
    """Give a warning, and return its text for the result to keep."""
    warn(warning)
    return str(warning)


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a terminal does not obey them."""
    return re.sub(r"[\0-\x08\x0b-\x1f\x7f-\x9f]", lambda code: ascii(code[0])[1:-1], text)


def notice(text: str) -> str:
    """Say something routine through the ``bayeslm`` logger, and return it for the result to keep.

    Unless logging is configured, it appears on standard error.
    """
    logging.getLogger("bayeslm").warning(printable(text))
    return text
