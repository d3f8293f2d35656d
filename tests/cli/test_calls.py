"""Flags, variables, exit codes, and the one message that a failure gives."""

import json
import re
import socket
import sys
from pathlib import Path

import click
import pytest

from pairstream.cli.main import pairstream
from tests.support.service import run


@pytest.mark.parametrize(
    ("words", "variables", "code", "named"),
    [
        ("mine - --max-pairs 0", {}, 2, "--max-pairs"),
        ("mine -", {"PAIRSTREAM_MEASURE": "cosinus"}, 2, "PAIRSTREAM_MEASURE"),
        ("mine no-such-file.csv", {}, 1, "no-such-file.csv"),
        ("consume --checkpoint-interval 30", {}, 2, "30s"),
        ("consume --half-life 1d --window 1d", {}, 2, "not both"),
        ("mine - --min-support 0.01", {}, 2, "--min-support: .*1%"),
        (f"serve --port 0 --state-dir {sys.executable}", {}, 2, "not a folder"),
        ("serve --port 0 --catalogue no-such.csv", {}, 1, "the catalogue no-such.csv"),
        ("produce", {}, 2, "FILE"),
        ("work", {}, 2, "--summaries-topic"),
    ],
)
def test_a_failure_is_one_line_that_names_the_cause(words, variables, code, named):
    result = run(*words.split(), env=variables)
    assert (result.returncode, result.stdout) == (code, "")
    assert re.fullmatch(f"Error: .*{named}.*\n", result.stderr)


def test_a_flag_overrides_its_variable():
    variables = {"PAIRSTREAM_MEASURE": "dice", "PAIRSTREAM_OUTPUT": "json", "PAIRSTREAM_MIN_SUPPORT": "7"}
    answer = json.loads(run("mine", "-", stdin="1 2\n", env=variables, min_support=1).stdout)
    assert (answer["measure"], answer["min_support"]) == ("dice", 1)


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run("serve", port=taken.getsockname()[1], state_dir=tmp_path)
    assert result.returncode == 1
    assert "--port" in result.stderr


def test_the_manual_has_every_flag_and_no_other():
    context, flags = click.Context(pairstream), {"--help", "--version"}
    for name in pairstream.list_commands(context):
        options = [
            one for one in pairstream.get_command(context, name).params if isinstance(one, click.Option)
        ]
        flags |= {option.opts[-1] for option in options}
    settings = Path(__file__).parents[2].joinpath("docs", "settings.md").read_text()
    assert set(re.findall(r"`(--[a-z-]+)", settings)) | {"--help", "--version"} == flags


@pytest.mark.parametrize("name", pairstream.list_commands(click.Context(pairstream)))
def test_help_starts_with_five_flags_and_lists_each_flag_once(name):
    command = pairstream.get_command(click.Context(pairstream), name)
    text = command.get_help(click.Context(command))
    _, *parts = re.split(r"^([A-Z][\w ]+):\n", text, flags=re.MULTILINE)
    groups = [re.findall(r"^  (?:-\w, )?(--[a-z-]+)", part, re.MULTILINE) for part in parts[1::2]]
    assert (parts[0], len(groups[0])) == ("Most used", 5)
    options = [one.opts[-1] for one in command.params if isinstance(one, click.Option)]
    assert sorted(flag for group in groups for flag in group) == sorted([*options, "--help"])
