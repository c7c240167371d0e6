import re

import pytest

from bayeslm.cli import main
from bayeslm.cli.parser import make_parser


@pytest.mark.parametrize("words", [[], ["report", "--where=USA"], ["breaks", "--draws=many"]])
def test_bad_usage_gets_one_line(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words)
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("command", ["report", "breaks", "memory", "show"])
def test_help_has_examples_that_parse(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    examples = capsys.readouterr().out.partition("examples:\n")[2].splitlines()
    parsed = [make_parser().parse_args(re.split("[<>]", line)[0].split()[1:]) for line in examples]
    assert {options.command for options in parsed} == {command}
