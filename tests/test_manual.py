"""The README's examples run as written, but for addresses, and the manual's links lead somewhere."""

import doctest
import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.support.service import COMMAND, Api, Process, clean_environment
from tests.support.waiting import free_port

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
README = PAGES[0].read_text()
# The one left out is `docker compose up`, which tests/deploy covers.
DEMO, QUESTIONS, _, OWN_KAFKA, FILE = re.findall(r"```sh\n(.*?)\n```", README, re.DOTALL)


def shell(line, folder):
    line = re.sub("^pairstream", COMMAND, line).replace("curl", "curl --noproxy '*' --silent --fail")
    done = subprocess.run(
        line, shell=True, cwd=folder, env=clean_environment(), capture_output=True, text=True, timeout=180
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_first_screen(tmp_path):
    port = free_port()
    # The environment that runs this test stands in for the one that make would set up.
    ready = [f"--old-file=.venv/.{step}" for step in ("runtime", "package")]
    words = [*DEMO.split(), "-C", ROOT, *ready, f"BIN={Path(COMMAND).parent}", f"ARGS=--port {port}"]
    demo = Process(tmp_path / "log", words)
    try:
        demo.wait_for_log("Ctrl-C stops everything")
        Api(port).wait_status(lambda status: status["transactions"] >= 20_000)
        lines = QUESTIONS.replace("8000", str(port)).splitlines()
        pairs, similar = (json.loads(shell(line, tmp_path)) for line in lines)
    finally:
        demo.stop()
    shown = json.loads(re.search(r"```json\n(.*?)```", README, re.DOTALL)[1])
    assert shown.keys() <= pairs.keys()
    assert shown["pairs"][0].keys() == pairs["pairs"][0].keys()
    assert (shown["pairs"][0]["a"], shown["pairs"][0]["b"]) in [
        (pair["a"], pair["b"]) for pair in pairs["pairs"]
    ]
    assert similar["items"][0]["item"] == "tonic water"


def test_on_your_own_kafka(kafka, service, tmp_path):
    port, script = free_port(), OWN_KAFKA.replace("localhost:9092", kafka.address)
    *lines, question = script.replace("orders", kafka.create_topic()).replace("8000", str(port)).splitlines()
    variables = {"PAIRSTREAM_PORT": str(port), "PAIRSTREAM_STATE_DIR": str(service.state_dir)}
    for line in lines:
        if line.endswith("&"):
            service.start(*shlex.split(line)[1:-1], env=variables)
        else:
            shell(line, tmp_path)
    Api(port).wait_read(3)
    best = json.loads(shell(question, tmp_path))["pairs"][0]
    assert (best["a"], best["b"], best["similarity"], best["count"]) == ("gin", "tonic", 1, 2)


def test_on_a_file(tmp_path):
    *_, table = (shell(line, tmp_path) for line in FILE.splitlines())
    assert table.splitlines()[2].split() == ["gin", "tonic", "1.0000", "2", "2", "2"]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testfile(str(ROOT / page), module_relative=False, encoding="utf-8")
    assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
