import argparse
import inspect
import os
import re
import subprocess
import sys
import tomllib
import typing
from pathlib import Path
from pkgutil import resolve_name

import bayeslm as blm
from bayeslm.cli.parser import make_parser
from docs import render_notebooks, render_tables

ROOT = Path(__file__).parents[1]


def in_reference():
    text = "\n".join(page.read_text("utf-8") for page in (ROOT / "docs" / "api").glob("*.md"))
    return re.findall(r"^::: (\S+)$", text, re.MULTILINE)


def returned_classes(thing):
    """The package's classes that a function, or a public method or property, says it returns."""
    members = [thing]
    if inspect.isclass(thing):
        members = [x for name, x in inspect.getmembers(thing) if not name.startswith("_")]
    for member in members:
        returned = getattr(getattr(member, "fget", member), "__annotations__", {}).get("return")
        for kind in (typing.get_origin(returned) or returned, *typing.get_args(returned)):
            if inspect.isclass(kind) and kind.__module__.startswith("bayeslm."):
                yield kind


def shown_flags(parser):
    for action in parser._actions:
        if action.help != argparse.SUPPRESS:
            yield from action.option_strings
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from shown_flags(command)


def in_navigation(entry):
    if isinstance(entry, str):
        return {entry}
    return set().union(*map(in_navigation, entry.values() if isinstance(entry, dict) else entry))


def prose(name):
    return " ".join((ROOT / name).read_text("utf-8").split())


def run_examples(folder, **pages):
    for name, text in pages.items():
        (folder / f"{name}.md").write_text(text)
    command = [sys.executable, ROOT / "docs" / "run_examples.py", *(f"{x}.md" for x in pages)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_every_public_name_is_in_the_reference():
    assert {f"bayeslm.{name}" for name in blm.__all__} - set(in_reference()) == set()


def test_every_result_class_is_in_the_reference():
    documented = [resolve_name(name) for name in in_reference()]
    results = {kind for thing in documented for kind in returned_classes(thing)}
    assert blm.ChangePointFit in results
    assert results - set(documented) == set()


def test_the_navigation_has_every_page_and_no_other():
    """Zensical checks neither, even when it is strict."""
    docs, settings = ROOT / "docs", tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))
    pages = {x.relative_to(docs).as_posix() for x in (*docs.glob("*.md"), *docs.glob("api/*.md"))}
    pages |= {f"notebooks/{x.stem}.md" for x in (ROOT / "notebooks").glob("*.ipynb")}
    assert in_navigation(settings["project"]["nav"]) == pages


def test_the_readme_links_to_every_page_of_the_manual():
    pages = {page.name for page in (ROOT / "docs").glob("*.md")}
    assert set(re.findall(r"\(docs/([\w-]+\.md)", prose("README.md"))) == pages


def test_every_table_of_results_is_shown_once():
    pages = [prose(page) for page in (ROOT / "docs").glob("*.md")]
    templates = [page for page in pages if page.startswith("--- render_macros: true ---")]
    assert [page for page in pages if "{{" in page] == templates
    shown = re.findall(r"{{ (\w+)\(\) }}", " ".join(templates))
    tables = [x.__name__ for x in render_tables.MACROS if not inspect.signature(x).parameters]
    assert sorted(shown) == sorted(tables)


def test_the_readme_agrees_with_the_benchmarks_results():
    verdicts = render_tables.read("random_breaks_verdicts").iloc[-1]
    seconds = render_tables.figure("random_breaks_speed", "seconds", ".2f", "T == 1000")
    claims = [
        "right for {right} of {series} simulated series".format_map(verdicts),
        "undecided for {undecided}".format_map(verdicts),
        f"takes {seconds} seconds on 1000 values",
    ]
    designs = render_tables.read("random_breaks_designs").set_index("design")
    for name in (
        "White noise",
        "d = 0.3",
        "d = 0.3, a shift of 3",
        "White noise, seven shifts",
        "All",
    ):
        claims += ["| {ours:.0%} | {Rbeast:.0%} | {ruptures:.0%} |".format_map(designs.loc[name])]
    assert [claim for claim in claims if claim not in prose("README.md")] == []


def test_the_readme_shows_what_its_example_prints():
    (shown,) = re.findall(r"```text\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    assert shown in str(blm.find_breaks(blm.datasets.nile_flow()))


def test_a_notebooks_page_has_its_outputs_and_links_within_the_site(tmp_path):
    render_notebooks.write_page(ROOT / "notebooks" / "1-first-steps.ipynb", tmp_path)
    page = (tmp_path / "1-first-steps.md").read_text("utf-8")
    pictures = re.findall(r"\]\((\S+\.png)\)", page)
    assert pictures and all((tmp_path / x).read_bytes().startswith(b"\x89PNG") for x in pictures)
    assert "<table>" in page
    assert "](../change-points.md)" in page and "](2-model-comparison.md)" in page


def test_every_flag_is_in_the_manual():
    page = prose("docs/command-line.md") + prose("docs/reading-files.md")
    flags = set(shown_flags(make_parser()))
    assert {"--version", "--max-breaks", "--sheet"} <= flags
    assert flags - set(re.findall(r"`(--?[a-z][a-z-]*)", page)) == set()


def test_the_citation_has_the_version_of_the_package():
    citation = (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.findall(r"^version: (\S+)$", citation, re.MULTILINE) == [blm.__version__]


def test_the_examples_of_a_page_share_their_names_and_files(tmp_path):
    page = (
        "```python\nname = 'version.txt'\n```\n"
        "```sh\npip install .\n# A comment\nbayeslm \\\n  --version > version.txt\n```\n"
        "```text\nNo example\n```\n```math\nx^2\n```\n"
        "- In a list:\n\n  ```python\n  assert open(name).read().startswith('bayeslm')\n  ```\n"
    )
    done = run_examples(tmp_path, page=page)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "3 passed, 0 failed, 1 left out")


def test_a_broken_example_fails_the_run(tmp_path):
    broken = {
        "name": "```python\nimport bayeslm; bayeslm.no_such_function\n```",
        "exits": "```python\nraise SystemExit(0)\n```",
        "flag": "```sh\nbayeslm memory --no-such-flag\n```",
        "pipe": "```sh\nbayeslm no-such-command | cat\n```",
        "mislabelled": "```py\npass\n```",
        "unlabelled": "```\npass\n```",
    }
    done = run_examples(tmp_path, **broken)
    assert done.returncode == 1
    assert re.findall(r"^(\w+)\.md:2 FAILED$", done.stdout, re.MULTILINE) == list(broken)


def test_the_example_of_a_docstring_in_the_reference_is_run(tmp_path, monkeypatch):
    (tmp_path / "documented.py").write_text('class A:\n    def b(self):\n        ">>> 1 / 0"\n')
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    done = run_examples(tmp_path, page="::: documented.A\n")
    assert done.returncode == 1 and "ZeroDivisionError" in done.stdout
