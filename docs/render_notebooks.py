"""Write a page for each notebook, with the outputs that are saved in it, to docs/notebooks/.

`make docs` runs this before it builds the manual. Git ignores that folder.
"""

import base64
import json
import re
import shutil
from html import escape
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "docs" / "notebooks"


def write_page(notebook: Path, folder: Path) -> None:
    """Write NAME.md, its pictures, and the notebook itself for download."""
    parts = []
    for cell in json.loads(notebook.read_bytes())["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts.append(_with_site_links(source))
        elif cell["cell_type"] == "code":
            parts.append(f"```python\n{source}\n```")
        for output in cell.get("outputs", []):
            if picture := output.get("data", {}).get("image/png"):
                name = f"{notebook.stem}-{len(parts)}.png"
                (folder / name).write_bytes(base64.b64decode("".join(picture)))
                parts.append(f"![The figure that this code draws]({name})")
            else:
                parts.append(f'<div class="output">{_as_html(output)}</div>')
    parts.append(f"[Download this notebook]({notebook.name})\n")
    shutil.copy(notebook, folder)
    (folder / f"{notebook.stem}.md").write_text("\n\n".join(parts), "utf-8")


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
    # A bracket would be taken for a link.
    return f"<pre><code>{escape(text).replace('[', '&#91;')}</code></pre>"


def main() -> None:
    """Replace the pages of all the notebooks."""
    shutil.rmtree(PAGES, ignore_errors=True)
    PAGES.mkdir()
    for notebook in sorted((ROOT / "notebooks").glob("*.ipynb")):
        write_page(notebook, PAGES)


if __name__ == "__main__":
    main()
