"""The ``bayeslm`` command. Heavy imports wait until the arguments are known to be good."""

import os
from collections.abc import Sequence

from bayeslm.cli.output import escape_what_cannot_be_printed, one_line_messages, print_message
from bayeslm.cli.parser import COMMANDS, make_parser

_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    escape_what_cannot_be_printed()
    args = make_parser().parse_args(argv)
    try:
        with one_line_messages():
            status = COMMANDS[args.command].run(args)
    except BrokenPipeError:  # as after `| head`
        return _PIPE_CLOSED
    except (ImportError, OSError, ValueError) as error:
        print_message(f"error: {error}")
        return 1
    except MemoryError:
        print_message("error: Memory ran out. Ask for fewer draws, or a part of the series.")
        return 1
    except KeyboardInterrupt:
        print_message("interrupted")
        os._exit(_INTERRUPTED)  # a normal exit would wait for any compilation to finish
    return status or 0
