"""Long memory, structural breaks, or both? Bayesian change-point ARFIMA in JAX."""

import lazy_loader as _lazy_loader

from bayeslm import errors  # noqa: F401 (`bayeslm.errors` needs no import of its own)

# The names of __init__.pyi load on first use, so that `bayeslm --help` does not wait for JAX.
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name not in __all__:  # in Python's usual words, which lazy_loader's are not
        raise AttributeError(f"module 'bayeslm' has no attribute {name!r}")
    return _load(name)
