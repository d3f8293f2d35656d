"""A wheel, and an install from a git URL, each run the demo in an environment of their own.

Nothing is downloaded: the environment gets links to the declared dependencies, and to no other package.
"""

import hashlib
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import urljoin

import pytest
from packaging.requirements import Requirement

import pairstream
from pairstream.demo.shop import PLANTED
from tests.deploy.files import ROOT
from tests.support import require, unavailable
from tests.support.service import Api, Process
from tests.support.waiting import free_port

_REFERENCE = re.compile(r"""(?:src|href)="(static/[^"]+)"|(?:from|import) "(\./[^"]+)\"""")


def run(*words, cwd):
    result = subprocess.run(words, cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def wheel_from_the_checkout(folder):
    # By way of a source archive, as a release is made.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT, cwd=folder)


def wheel_from_a_git_url(folder):
    """pip's first step in installing from a URL. It gets what is committed, and only that."""
    require("git")
    if not (ROOT / ".git").exists():
        unavailable("needs a git checkout")
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")
    run(sys.executable, "-m", "pip", "wheel", *options, f"git+{ROOT.as_uri()}", cwd=folder)


def link_dependencies(requirements, packages, extras=("",)):
    for requirement in map(Requirement, requirements):
        if not requirement.marker or any(requirement.marker.evaluate({"extra": one}) for one in extras):
            installed = distribution(requirement.name)
            for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
                if not (packages / name).exists():
                    (packages / name).symlink_to(installed.locate_file(name))
            link_dependencies(installed.requires or [], packages, ("", *requirement.extras))


def lend_compiled_kernels(installed):
    """Saves a second compilation. Any that were made from other source than is installed are ignored."""
    checkout = Path(pairstream.__file__).parent
    cache = Path("__pycache__", "pairstream-kernels")
    for package in {module.parent.relative_to(installed) for module in installed.rglob("*.py")}:
        for compiled in (checkout / cache).glob(f"*/{numbas_name_for(checkout / package)}"):
            copy = installed / cache / compiled.parent.name / numbas_name_for(installed / package)
            shutil.copytree(compiled, copy)


def numbas_name_for(folder):
    return f"{folder.name}_{hashlib.sha1(bytes(folder)).hexdigest()}"


def files_of_the_page(api):
    """Fetch all that a browser would."""
    fetched, waiting = set(), {"/"}
    while waiting:
        fetched.add(path := waiting.pop())
        text = api.http.get(path).raise_for_status().text
        waiting |= {urljoin(path, "".join(groups)) for groups in _REFERENCE.findall(text)} - fetched
    return fetched


@pytest.mark.parametrize("make_wheel", [wheel_from_the_checkout, wheel_from_a_git_url])
def test_an_install_runs_the_demo_and_its_page(make_wheel, warmed_up, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    make_wheel(tmp_path)
    (wheel,), home = tmp_path.glob("*.whl"), tmp_path / "environment"
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    link_dependencies(project["dependencies"], packages)
    pip = (sys.executable, "-m", "pip", "--python", home / "bin" / "python")
    run(*pip, "install", "--no-index", "--no-compile", wheel, cwd=tmp_path)
    lend_compiled_kernels(packages / "pairstream")

    port = free_port()
    api, demo = Api(port), Process(tmp_path / "log", [home / "bin" / "pairstream", "demo", f"--port={port}"])
    try:
        demo.wait_for_log(f"{api.url}/")
        top = {(pair["a"], pair["b"]) for pair in api.get("/pairs")["pairs"]}
        assert len(top & {(a, b) for a, b, _ in PLANTED}) >= 3
        assert {Path(path).suffix for path in files_of_the_page(api)} == {"", ".css", ".js", ".svg"}
        assert demo.stop() == 0
    finally:
        demo.kill()
        print(demo.log)
    assert "Traceback" not in demo.log
