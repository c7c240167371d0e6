"""What has been released still holds. Additions pass; tests/released.py records them."""

import json

import pytest

from tests import released

RECORD = json.loads(released.RECORD.read_text("utf-8"))


def lost(subject, facts):
    return sorted(set(RECORD[subject]) - set(facts))


@pytest.mark.parametrize("path", [subject for subject in RECORD if subject.startswith("bayeslm.")])
def test_a_name_keeps_its_module_arguments_and_members(path):
    """A name that has moved needs a line in bayeslm/_aliases.py."""
    assert lost(path, released.python_facts(path)) == []


def test_the_commands_keep_their_flags_and_defaults():
    assert lost("flags", released.flag_facts()) == []


@pytest.mark.parametrize("command", released.JSON_RUNS)
def test_the_json_keeps_its_keys(command):
    assert lost(f"JSON of {command}", released.json_keys(command)) == []


def test_the_exit_statuses_keep_their_meaning():
    assert lost("exit statuses", released.exit_statuses()) == []
