"""A Griffe extension that turns the lists of a numpydoc docstring into Markdown, as written.

Griffe's own parser reads a type as Python, so that "two-step-elw" becomes a subtraction. It also
takes the first of several choices for the default, and gives "draws, seed" the default of draws.
"""

import re
from typing import Any

import griffe

LISTS = re.compile(
    r"^(Parameters|Attributes|Returns|Raises|Warns)\n-+\n((?:.+\n|\n(?= ))+)", re.MULTILINE
)
ENTRY = re.compile(r"^(\S.*)\n((?: .*\n|\n)*)", re.MULTILINE)
NAME = re.compile(r"(?<!`)`([\w.]+)`(?!`)")


class RenderDocstrings(griffe.Extension):
    """Rewrite each docstring, and show defaults by their values."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            text = obj.docstring.value + "\n"
            text = LISTS.sub(lambda section: _as_list(obj, *section.groups()), text)
            obj.docstring.value = NAME.sub(lambda name: _link(obj.package, name), text)

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprName):
                constant = func.module.members.get(parameter.default.name)
                if constant is not None and not constant.is_alias and constant.is_attribute:
                    parameter.default = constant.value


def _as_list(obj: griffe.Object, title: str, entries: str) -> str:
    items = []
    for head, description in ENTRY.findall(entries):
        names, _, kind = head.partition(" : ")
        if title == "Parameters":
            _check_parameters(obj, names.split(", "))
        if title in ("Parameters", "Attributes"):
            head = f"**``{names}``**" + f" <span class='kind'>{kind}</span>" * bool(kind)
        else:
            head = f"`{head}`" if head.isidentifier() else head
        # A term with no definition would be taken for a paragraph.
        items.append(f"{head}\n:" + (description[1:] or "   <span></span>\n"))
    return f"**{title}**\n\n" + "\n".join(items)


def _check_parameters(obj: Any, names: list[str]) -> None:
    for name in names:
        if name.lstrip("*") not in obj.parameters:
            raise ValueError(f"{obj.path} documents {name!r}, which is not in its signature.")


def _link(package: griffe.Module, name: re.Match[str]) -> str:
    """A link, if the package exports this name."""
    if name[1].partition(".")[0] not in package.imports:
        return name[0]
    return f'<autoref identifier="bayeslm.{name[1]}" optional>{name[0]}</autoref>'
