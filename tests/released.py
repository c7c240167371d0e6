"""The public interface as lists of facts, and the record of those that have been released.

At each release, run ``python tests/released.py`` and commit tests/reference/released.json. It adds
the facts of the installed checkout to that file, and never removes one.
"""

import argparse
import ast
import dataclasses
import inspect
import io
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from unittest import mock

import numpy as np

import bayeslm
from bayeslm import cli

RECORD = Path(__file__).parent / "reference" / "released.json"
CHECKOUT = Path(bayeslm.__file__).parents[1]

_SAMPLING = ["--max-breaks=1", "--order", "0", "0", "--draws=500", "--tune=300"]
JSON_RUNS = {"memory": [], "breaks": _SAMPLING, "report": _SAMPLING}

# The command, with a standard input that raises an exception when it is touched.
_FAILING_RUN = """
import sys
from unittest import mock
from bayeslm.cli import main
sys.stdin = mock.Mock(**{{"isatty.side_effect": {}}})
sys.exit(main())
"""
_ENDINGS = {
    "success": ("None", "--version"),
    "bad usage": ("None", "--no-such-flag"),
    "bad input": ("ValueError", "breaks -"),
    "no memory": ("MemoryError", "breaks -"),
    "Ctrl-C": ("KeyboardInterrupt", "breaks -"),
    "a closed pipe": ("BrokenPipeError", "breaks -"),
}


def python_facts(path: str, public: dict[str, bool] | None = None) -> Iterator[str]:
    """What holds of the object at a dotted path. Given `_public_paths`, only what is public."""
    thing, name = resolve_name(path), path.rpartition(".")[2]
    yield "can be imported"
    if name in bayeslm.__all__ and getattr(bayeslm, name) is thing:
        yield f"is bayeslm.{name}"
    if inspect.isfunction(thing):
        yield from _argument_facts(name, thing)
    if not inspect.isclass(thing):
        return
    for base in thing.__mro__[1:-1]:
        if not public or base.__module__ == "builtins" or _home(base) in public:
            yield f"is a subclass of {base.__name__}"
    if (not public or public[path]) and inspect.isfunction(thing.__init__):
        yield from _argument_facts(name, thing.__init__)
    if dataclasses.is_dataclass(thing):
        fields = [field for field in dataclasses.fields(thing) if not field.name.startswith("_")]
        for place, field in enumerate(fields, 1):
            default = "" if field.default is dataclasses.MISSING else f"={field.default!r}"
            yield f"has field {place}, {field.name}{default}"
    for member in sorted(_members(thing, documented=bool(public))):
        yield f"has {member}"
        value = getattr(thing, member, None)
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield from _argument_facts(member, value)


def _argument_facts(name: str, function: Any) -> Iterator[str]:
    """Keyword-only arguments have no place, so that a new one may come between them."""
    arguments = [x for x in inspect.signature(function).parameters.values() if x.name != "self"]
    required = []
    for place, argument in enumerate(arguments, 1):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{name}() takes {argument.kind.description} arguments"
            continue
        where = "" if argument.kind is argument.KEYWORD_ONLY else f" in place {place}"
        written = argument.replace(annotation=argument.empty)
        yield f"{name}() takes {written}, {argument.kind.description}{where}"
        if argument.default is argument.empty:
            required.append(argument.name)
    yield f"{name}() requires {', '.join(sorted(required)) or 'nothing'}"


def _members(kind: type, documented: bool) -> set[str]:
    """Methods, properties, fields, and attributes of ``self``: all, or the ``documented`` ones."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("bayeslm.")]
    declared = {name for base in bases for name in (*vars(base), *inspect.get_annotations(base))}
    assigned = {
        node.attr
        for base in bases
        for node in ast.walk(ast.parse(inspect.getsource(base)))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    }
    if documented:
        text = "\n".join(inspect.cleandoc(base.__doc__ or "") for base in bases)
        assigned &= set(", ".join(re.findall(r"^([\w, ]+?)(?: : .*)?$", text, re.M)).split(", "))
    return {name for name in declared | assigned if not name.startswith("_")}


def _home(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__name__}"


def _public_paths() -> dict[str, bool]:
    """Where each export and each entry of the API reference is defined.

    The value says whether its constructor is public too, as it is if the reference shows it.
    """
    paths = {f"bayeslm.{name}": True for name in (*bayeslm.__all__, "cli.main")}
    paths |= {f"bayeslm.datasets.{name}": True for name in bayeslm.datasets.__all__}
    for page in (CHECKOUT / "docs" / "api").glob("*.md"):
        for path, options in re.findall(r"^::: (\S+)\n((?: .*\n)*)", page.read_text("utf-8"), re.M):
            paths[path] = "merge_init_into_class: false" not in options
    return {
        _home(thing) if callable(thing := resolve_name(path)) else path: constructor
        for path, constructor in paths.items()
    }


def flag_facts() -> Iterator[str]:
    """The commands and their flags, from the parser that `main` uses."""
    with (
        mock.patch.object(
            argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
        ) as parse,
        suppress(SystemExit),
    ):
        cli.main([])
    return _parser_facts("bayeslm", parse.call_args.args[0])


def _parser_facts(command: str, parser: argparse.ArgumentParser) -> Iterator[str]:
    required = [action.metavar or action.dest for action in parser._actions if action.required]
    yield f"{command} requires {', '.join(map(str, required)) or 'nothing'}"
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from _parser_facts(f"{command} {name}", subparser)
            continue
        kind = action.type.__name__ if action.type in (int, float) else "text"
        for flag in action.option_strings or [str(action.metavar)]:
            count = 1 if action.nargs is None else action.nargs
            yield f"{command} {flag} takes {f'{count} {kind}' if count else 'no value'}"
            if action.default != argparse.SUPPRESS:
                yield f"{command} {flag} defaults to {action.default!r}"
            yield from (f"{command} {flag} accepts {choice}" for choice in action.choices or ())


def json_keys(command: str) -> Iterator[str]:
    """The keys that a command prints for a series with one plain break."""
    y = np.random.default_rng(0).standard_normal(200) + 3 * (np.arange(200) >= 120)
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        np.savetxt(f"{folder}/y.csv", y, header="y", comments="")
        assert cli.main([command, f"{folder}/y.csv", "--json", *JSON_RUNS[command]]) == 0
    return _keys("", json.loads(printed.getvalue()))


def _keys(path: str, value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(f"{path}[]", inner)


def exit_statuses() -> Iterator[str]:
    """How the command ends, each time in a process of its own."""
    for ending, (error, words) in _ENDINGS.items():
        command = [sys.executable, "-c", _FAILING_RUN.format(error), *words.split()]
        done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, timeout=300)
        yield f"{done.returncode} after {ending}"


def main() -> None:
    public = _public_paths()
    present = {path: python_facts(path, public) for path in public}
    present |= {"flags": flag_facts(), "exit statuses": exit_statuses()}
    present |= {f"JSON of {command}": json_keys(command) for command in JSON_RUNS}
    record = json.loads(RECORD.read_text("utf-8")) if RECORD.exists() else {}
    for subject, facts in present.items():
        record[subject] = list(dict.fromkeys([*record.get(subject, []), *facts]))
    RECORD.write_text(json.dumps(record, indent=1, sort_keys=True) + "\n", "utf-8")


if __name__ == "__main__":
    main()
