"""The report as one HTML page, with no script and nothing to fetch."""

import base64
import io
import warnings
from html import escape
from importlib import resources
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from bayeslm.report.analyses import attempt
from bayeslm.report.sections import Code, Note, Plot, Section
from bayeslm.report.verdict import Verdict

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DPI = 130


def render(title: str, subtitle: str, verdict: Verdict, sections: list[Section]) -> str:
    """The whole page. Every text is escaped here, and only here."""
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    links = "".join(f'<a href="#{x.key}">{escape(x.title)}</a>' for x in sections)
    body = "".join(map(_section, sections))
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}: long memory, breaks, or both?</title>\n"
        f"<style>{style}</style></head>\n"
        f"<body><main><header><h1>{escape(title)}</h1>"
        f'<p class="quiet">{escape(subtitle)}</p></header>\n'
        f"{_verdict(verdict)}<nav>{links}</nav>\n{body}</main></body></html>\n"
    )


def _section(section: Section) -> str:
    content = "".join(map(_block, section.blocks))
    return f'<section id="{section.key}"><h2>{escape(section.title)}</h2>\n{content}</section>\n'


def _verdict(verdict: Verdict) -> str:
    def listed(heading: str, texts: tuple[str, ...]) -> str:
        items = "".join(f"<li>{escape(text)}</li>" for text in texts)
        return f"<h3>{heading}</h3><ul>{items}</ul>" if texts else ""

    agree = verdict.probability is not None and not verdict.disagreements
    return (
        f'<section id="verdict"><h2>{escape(verdict.headline)}</h2>'
        f"<p><strong>{escape(verdict.confidence)}</strong></p><p>{escape(verdict.explanation)}</p>"
        + listed("Where the methods disagree", verdict.disagreements)
        + "<p>None of the other methods that ran contradicts this.</p>" * agree
        + listed("Cautions", verdict.cautions)
        + "</section>\n"
    )


def _block(block: Any) -> str:
    if isinstance(block, pd.DataFrame):
        flat = block.reset_index().rename(columns={"n_breaks": "breaks"})
        return f'<div class="table">{flat.to_html(index=False, border=0, justify="unset")}</div>\n'
    if isinstance(block, Plot):
        drawn = attempt(lambda: _png(block))
        if drawn.status != "done":
            return _block(Note(f"The plot could not be drawn. {drawn.reason}"))
        image = (
            f'<img alt="{escape(block.description)}" src="data:image/png;base64,{drawn.result}">\n'
        )
        return image + "".join(_block(Note(text)) for text in drawn.warnings)
    if isinstance(block, Code):
        return f"<pre><code>{escape(block)}</code></pre>\n"
    opening = '<p class="note">' if isinstance(block, Note) else "<p>"
    return f"{opening}{escape(block)}</p>\n"


def _png(plot: Plot) -> str:
    buffer = io.BytesIO()
    # The user's style could ask for TeX or dark colours, and a name may be in any script.
    with plt.style.context("default"), plt.ioff(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = plot.draw()
        try:
            figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
        finally:
            plt.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()
