"""Typeset a block fenced as "math" when the manual is built. Browsers show MathML unaided."""

from typing import Any

from latex2mathml.converter import convert
from pymdownx.superfences import SuperFencesException


def as_mathml(source: str, _language: str, css_class: str, *_args: Any, **_kwargs: Any) -> str:
    """One equation in LaTeX, as a formatter of PyMdown's SuperFences."""
    try:
        return f'<div class="{css_class}">{convert(source, display="block")}</div>'
    except Exception as error:  # SuperFences would pass over any other kind in silence
        raise SuperFencesException(f"Cannot typeset {source!r}") from error
