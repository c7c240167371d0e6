"""The report as one HTML page, with no script and nothing to fetch, and its building blocks."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from bayeslm.data.display import formatted
from bayeslm.randombreak.verdict import Verdict
from bayeslm.report.analyses import Outcomes, attempt

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DPI = 130
_NARROW_SCALE = 0.5  # of a plot's width, for a phone

TITLES = {
    "find_breaks": "The random-break model",
    "trend": "Trend",
    "trend_break": "Break in the trend",
    "unit_root": "Unit root",
    "memory": "The estimators of d",
    "check": "The predictive check",
    "breaks": "The change-point model",
    "garch": "The comparison with GARCH",
    "SSF_k": "The level-shift model",
}


class Note(str):
    """A paragraph that stands out."""


class Code(str):
    """Text to be typed."""


class Items(tuple[str, ...]):
    """A list with bullets."""


class Plot(NamedTuple):
    """A figure that is drawn only if the page is."""

    draw: Callable[[], Any]
    description: str


@dataclass
class Section:
    """A heading, what stands under it, and its findings by name."""

    key: str
    title: str
    blocks: list[Any] = field(default_factory=list)
    findings: dict[str, Any] = field(default_factory=dict)

    def add_status(self, outcomes: Outcomes, name: str, title: str | None = None) -> bool:
        """Record how a method ended, say why if it has no result, and return whether it has one."""
        outcome, methods = outcomes[name], self.findings.setdefault("methods", {})
        methods[name] = {"status": outcome.status, "reason": outcome.reason}
        if outcome.status != "done":
            what = "does not apply" if outcome.status == "skipped" else "failed"
            self.blocks.append(Note(f"{title or TITLES[name]} {what}. {outcome.reason}"))
        return outcome.status == "done"

    def add_plot(self, draw: Callable[[], Any], description: str) -> None:
        self.blocks.append(Plot(draw, description))

    def add_table(self, name: str, table: pd.DataFrame, default: str = ".3f", **specs: str) -> None:
        """Show a table, and keep its rows."""
        self.findings[name] = table.reset_index().to_dict("records")
        self.blocks.append(formatted(table.map(_yes_or_no), default, **specs))

    def add_notes(self, texts: Sequence[str]) -> None:
        """Show warnings, and keep them."""
        known = self.findings.setdefault("notes", [])
        fresh = [text for text in dict.fromkeys(texts) if text not in known]
        known += fresh
        self.blocks += map(Note, fresh)


def _yes_or_no(value: Any) -> Any:
    return ("yes" if value else "no") if isinstance(value, bool) else value


def render(title: str, subtitle: str, verdict: Verdict, sections: list[Section]) -> str:
    """The whole page. Every text is escaped here, and only here."""
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    links = "".join(f'<a href="#{x.key}">{escape(x.title)}</a>' for x in sections[1:])
    first, *rest = map(_section, sections)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}: long memory, breaks, or both?</title>\n"
        f"<style>{style}</style></head>\n"
        f"<body><main><header><h1>{escape(title)}</h1>"
        f'<p class="quiet">{escape(subtitle)}</p></header>\n'
        f"{_verdict(verdict)}{first}<nav>{links}</nav>\n{''.join(rest)}</main></body></html>\n"
    )


def _section(section: Section) -> str:
    content = "".join(map(_block, section.blocks))
    return f'<section id="{section.key}"><h2>{escape(section.title)}</h2>\n{content}</section>\n'


def _verdict(verdict: Verdict) -> str:
    return (
        f'<section id="verdict"><h2>{escape(verdict.headline)}</h2>'
        f"<p><strong>{escape(verdict.confidence)}</strong></p>"
        + _block(Items(verdict.explanation.splitlines()))
        + (_block(verdict.forecasts) if verdict.forecasts else "")
        + "".join(_block(Note(f"Caution: {text}")) for text in verdict.cautions)
        + "</section>\n"
    )


def _block(block: Any) -> str:
    if isinstance(block, pd.DataFrame):
        flat = block.reset_index().rename(columns={"n_breaks": "breaks"})
        return f'<div class="table">{flat.to_html(index=False, border=0, justify="unset")}</div>\n'
    if isinstance(block, Plot):
        drawn = attempt(lambda: _images(block))
        if drawn.status != "done":
            return _block(Note(f"The plot could not be drawn. {drawn.reason}"))
        (wide, narrow), alt = drawn.result, escape(block.description)
        # Not a picture element, whose narrow source browsers may also take for paper.
        images = {"wide": wide, "narrow": narrow} if narrow else {"only": wide}
        image = "".join(f'<img class="{k}" alt="{alt}" src="{x}">\n' for k, x in images.items())
        return image + "".join(_block(Note(text)) for text in drawn.warnings)
    if isinstance(block, Items):
        items = "".join(f"<li>{escape(text)}</li>" for text in block)
        return f"<ul>{items}</ul>\n" if items else ""
    if isinstance(block, Code):
        return f"<pre><code>{escape(block)}</code></pre>\n"
    opening = '<p class="note">' if isinstance(block, Note) else "<p>"
    return f"{opening}{escape(block)}</p>\n"


def _images(plot: Plot) -> tuple[str, str]:
    """For a page, and for a phone if its panels stand one above another."""
    import matplotlib.pyplot as plt

    # The user's style could ask for TeX or dark colours, and a name may be in any script.
    with plt.style.context("default"), plt.ioff(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = plot.draw()
        try:
            wide = _png(figure)
            if any(axes.get_position().width < 0.5 for axes in figure.axes):
                return wide, ""
            figure.set_size_inches(figure.get_size_inches() * [_NARROW_SCALE, 0.85])
            return wide, _png(figure)
        finally:
            plt.close(figure)


def _png(figure: "Figure") -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
