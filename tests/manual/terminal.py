"""Reads the manual's code blocks, and runs its commands as a reader's shell would."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.support.service import COMMAND, START_SECONDS, Process, clean_environment

ROOT = Path(__file__).parents[2]
_RUNS_UNTIL_STOPPED = re.compile(r"^pairstream (consume|serve)|&$")


def blocks(page, heading=None, language="sh"):
    """The code blocks of a page, or of one of its sections."""
    text = (ROOT / page).read_text(encoding="utf-8")
    if heading:
        text = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)


class Terminal:
    """Commands run as written, in the service's folder, except for the texts in `replacements`."""

    def __init__(self, service):
        self.service = service
        self.folder = service.folder
        self.replacements = {}
        self.variables = {
            # As in an activated virtual environment.
            "PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}",
            "no_proxy": "*",
        }
        service.state_dir = self.folder / "pairstream-state"
        (self.folder / "docs").symlink_to(ROOT / "docs")

    def replaced(self, text):
        for written, actual in self.replacements.items():
            text = text.replace(written, str(actual))
        return text

    def run(self, block):
        """Return what the last command printed."""
        printed = None
        for command in self.replaced(block).replace("\\\n", "").splitlines():
            if assignment := re.fullmatch(r"(?:export )?(\w+)=(\S+)", command):
                self.variables[assignment[1]] = assignment[2]
            elif _RUNS_UNTIL_STOPPED.search(command):
                self.start(command)
            else:
                printed = self._finish(command)
        return printed

    def start(self, command):
        processes = self.service.processes
        words = ["sh", "-c", f'cd "$0" && exec {command.removesuffix("&")}', str(self.folder)]
        processes.append(Process(self.folder / f"{len(processes)}.log", words, self.variables))
        return processes[-1]

    def _finish(self, command):
        done = subprocess.run(
            command,
            shell=True,
            cwd=self.folder,
            env=clean_environment(self.variables),
            capture_output=True,
            text=True,
            timeout=START_SECONDS,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout


def assert_recommends(answer, exact, item, hidden=()):
    scores = {entry["item"]: entry["score"] for entry in answer["items"]}
    expected = {other: score for other, score in exact.recommendations([item]).items() if other not in hidden}
    assert expected
    assert scores == pytest.approx(expected)
