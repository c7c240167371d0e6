"""JAX's plugins for graphics cards, which must have the version of jaxlib."""

from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version


def stale_plugin() -> str | None:
    """What is wrong and how to mend it, if an upgrade of JAX has left a plugin behind."""
    for cuda in ("cuda12", "cuda13"):
        with suppress(PackageNotFoundError):
            plugin, library = version(f"jax-{cuda}-plugin"), version("jaxlib")
            if plugin != library:
                return (
                    f"JAX's GPU plugin has version {plugin}, and jaxlib {library}, so the GPU may "
                    f'not be used. Run pip install "jax[{cuda}]=={version("jax")}", and restart '
                    "Python."
                )
    return None
