"""Run the examples of README.md and the manual: python docs/run_examples.py [PAGE ...]

Each page gets a namespace and an empty folder, with the bundled series in it as data.csv and
rates.csv. Its python blocks run in order in this process, and the lines of its sh blocks in a
shell. Only commands that install or build are left out. Blocks fenced as text or math are
not examples. The pages of the API reference run the examples of their docstrings.
"""

import argparse
import doctest
import inspect
import io
import os
import re
import subprocess
import sys
import sysconfig
import textwrap
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import bayeslm

ROOT = Path(__file__).resolve().parents[1]
FENCE = re.compile(r"^ *(```+|~~~+) *(\w*).*\n((?:.*\n)*?) *\1 *$", re.MULTILINE)
COMMAND = re.compile(r"^ *[^#\s](?:.*\\\n)*.*", re.MULTILINE)
REFERENCE = re.compile(r"^::: (\S+)$", re.MULTILINE)
SET_UP = ("make ", "pip install ", "sudo apt-get ", ".ci/run")
NOT_CODE = ("text", "math")
TAKEN_FOR_GRANTED = "import bayeslm\n"  # by the examples in docstrings


class Example(NamedTuple):
    line: int
    language: str
    code: str


def examples(text: str) -> Iterator[Example]:
    """Each block of a page, each command of a sh block, and each docstring's example."""
    for block in FENCE.finditer(text):
        language, code = block[2], textwrap.dedent(block[3])
        first = text.count("\n", 0, block.start(3)) + 1
        if language == "sh":
            for command in COMMAND.finditer(code):
                yield Example(first + code.count("\n", 0, command.start()), language, command[0])
        elif language not in NOT_CODE:
            yield Example(first, language, code)
    for entry in REFERENCE.finditer(text):
        if code := docstring_examples(entry[1]):
            yield Example(text.count("\n", 0, entry.start()) + 1, "python", code)


def docstring_examples(name: str) -> str:
    """The code after ">>>" in the docstrings of an object and of its public members."""
    thing = resolve_name(name)
    members = [x for key, x in getattr(thing, "__dict__", {}).items() if not key.startswith("_")]
    text = "\n\n".join(inspect.getdoc(x) or "" for x in (thing, *members))
    code = "".join(line.source for line in doctest.DocTestParser().get_examples(text))
    return code and TAKEN_FOR_GRANTED + code


def run(example: Example, page: Path, namespace: dict[str, Any]) -> None:
    """Run one example, and raise if it fails."""
    if example.language == "python":  # padded, so that a traceback has the page's line numbers
        exec(compile("\n" * (example.line - 1) + example.code, page, "exec"), namespace)
    elif example.language == "sh":
        done = subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", example.code],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        print(done.stdout + done.stderr, end="")
        done.check_returncode()
    else:
        raise ValueError(f"Fence this block as python, sh or text, not as {example.language!r}.")


def run_page(page: Path, verbose: bool) -> Iterator[str]:
    """Run a page's examples up to the first that fails, and give the outcome of each."""
    namespace: dict[str, Any] = {"__name__": "__main__"}
    for name in ("data.csv", "rates.csv"):
        bayeslm.datasets.real_interest_rate().to_csv(name)
    for example in examples(page.read_text("utf-8")):
        place, output, start = f"{page.name}:{example.line}", io.StringIO(), time.monotonic()
        if example.language == "sh" and example.code.startswith(SET_UP):
            print(f"{place} left out: {example.code}")
            yield "left out"
            continue
        try:
            with redirect_stdout(output), redirect_stderr(output):
                run(example, page, namespace)
        except (Exception, SystemExit):
            print(f"{place} FAILED\n{output.getvalue()}{traceback.format_exc()}", flush=True)
            yield "failed"
            return
        print(f"{place} passed in {time.monotonic() - start:.0f} s")
        print(output.getvalue() if verbose else "", end="", flush=True)
        yield "passed"


def main() -> int:
    """Run the pages that are named, or all, and return the exit status."""
    parser = argparse.ArgumentParser(description="Run the examples of README.md and the manual.")
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE", help="such as docs/tests.md")
    parser.add_argument("-v", "--verbose", action="store_true", help="show what the examples print")
    options = parser.parse_args()
    manual = [*sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/api/*.md"))]
    pages = options.pages or [ROOT / "README.md", *manual]
    if missing := [str(page) for page in pages if not page.is_file()]:
        parser.error(f"there is no page {', '.join(missing)}")

    counts: Counter[str] = Counter()
    with TemporaryDirectory() as cache:  # commands and Dask workers share what was compiled
        os.environ.setdefault("BAYESLM_CACHE_DIR", cache)
        os.environ["MPLBACKEND"] = "agg"
        os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
        for page in [page.resolve() for page in pages]:
            with TemporaryDirectory() as folder, chdir(folder):
                counts.update(run_page(page, options.verbose))
    print(", ".join(f"{counts[name]} {name}" for name in ("passed", "failed", "left out")))
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
