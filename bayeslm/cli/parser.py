"""The parser. Each command is a module with DESCRIPTION, EXAMPLES, `add_flags` and `run`.

One that has a main table names it in CSV.
"""

import argparse
from types import ModuleType
from typing import Any, NoReturn

from bayeslm._version import __version__
from bayeslm.cli import breaks, doctor, find, memory, monitor, report, show
from bayeslm.cli.flags import add_reading_flags

COMMANDS = {
    "find": find,
    "monitor": monitor,
    "report": report,
    "breaks": breaks,
    "memory": memory,
    "show": show,
    "doctor": doctor,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayeslm: error: {message}. See {self.prog} --help.\n")


def make_parser() -> argparse.ArgumentParser:
    """The parser. Its result has the name of the ``command``."""
    question = "Long memory, structural breaks, or both?"
    parser = _Parser("bayeslm", description=question, **_examples(*COMMANDS.values()))
    parser.add_argument("--version", action="version", version=f"bayeslm {__version__}")
    subparsers = parser.add_subparsers(
        title="commands", required=True, metavar="COMMAND", dest="command"
    )
    for name, command in COMMANDS.items():
        about, reads = command.DESCRIPTION, getattr(command, "READS_A_FILE", True)
        usage = "%(prog)s [FILE] [options]" if reads else "%(prog)s [options]"
        subparser = subparsers.add_parser(
            name, help=about, description=about, usage=usage, **_examples(command)
        )
        add = subparser.add_argument
        command.add_flags(add)
        add_form = subparser.add_mutually_exclusive_group().add_argument
        add_form("--json", action="store_true", help="print the result as JSON, and nothing else")
        if table := getattr(command, "CSV", None):
            add_form("--csv", action="store_true", help=f"print {table} as CSV, and nothing else")
        if reads:
            add(
                "file",
                nargs="?",
                metavar="FILE",
                help="text, a workbook, JSON, Parquet, Stata, R or netCDF; - for standard input "
                "(default: the US real interest rate)",
            )
            add_reading_flags(subparser.add_argument_group("reading the file").add_argument)
    return parser


def _examples(*commands: ModuleType) -> dict[str, Any]:
    lines = "".join(f"\n  bayeslm {line}" for command in commands for line in command.EXAMPLES)
    return {"epilog": f"examples:{lines}", "formatter_class": argparse.RawDescriptionHelpFormatter}
