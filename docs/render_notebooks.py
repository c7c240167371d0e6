"""A MkDocs hook that makes a page of each notebook, with the outputs that are saved in it."""

import base64
import json
import re
from html import escape
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add notebooks/NAME.md, its pictures, and the notebook itself for download."""

    def add(name: str, content: str | bytes) -> None:
        files.append(File.generated(config, f"notebooks/{name}", content=content))

    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        parts = []
        for cell in json.loads(path.read_bytes())["cells"]:
            source = "".join(cell["source"])
            if cell["cell_type"] == "markdown":
                parts.append(_with_site_links(source))
            elif cell["cell_type"] == "code":
                parts.append(f"```python\n{source}\n```")
            for output in cell.get("outputs", []):
                if picture := output.get("data", {}).get("image/png"):
                    name = f"{path.stem}-{len(parts)}.png"
                    add(name, base64.b64decode("".join(picture)))
                    parts.append(f"![The figure that this code draws]({name})")
                else:
                    parts.append(f'<div class="output">{_as_html(output)}</div>')
        add(path.name, path.read_bytes())
        add(f"{path.stem}.md", "\n\n".join([*parts, f"[Download this notebook]({path.name})"]))
    return files


def _with_site_links(markdown: str) -> str:
    markdown = markdown.replace("](../docs/", "](../")
    return re.sub(r"(\]\([\w-]+)\.ipynb", r"\1.md", markdown)


def _as_html(output: dict[str, Any]) -> str:
    if output["output_type"] == "error":
        raise ValueError(f"A notebook was saved with an error: {output['evalue']}")
    data = output.get("data", {})
    if "text/html" in data:  # the theme styles only tables that have no class
        return "".join(data["text/html"]).replace(' border="1" class="dataframe"', "")
    text = "".join(output.get("text") or data.get("text/plain", ""))
    return f"<pre><code>{escape(text)}</code></pre>"
