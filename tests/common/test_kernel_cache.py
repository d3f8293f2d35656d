"""Compiled kernels outlive an edit or an upgrade on disk, and must not be used after one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pairstream.common

KERNEL = """
from pairstream.common.arrays import kernel
from .{helper} import Factor, scaled

@kernel
def run(factor):
    return scaled(factor)
"""
HELPER = """
from typing import NamedTuple
from pairstream.common.arrays import inline

class Factor(NamedTuple):
    value: int

@inline
def scaled(factor):
    return factor.value * {times}
"""
SCRIPT = "from pairstream.outer import Factor, run; print(run(Factor(2)), sum(run.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    """A small stand-in for ours, with the real decorators."""
    folder = tmp_path / "pairstream"
    (folder / "common").mkdir(parents=True)
    for name in ("arrays.py", "kernel_folder.py"):
        shutil.copy(Path(pairstream.common.__file__).with_name(name), folder / "common")
    (folder / "__init__.py").touch()
    write_sources(folder, "inner", times=3)
    return folder


def write_sources(package, helper, times):
    (package / "outer.py").write_text(KERNEL.format(helper=helper))
    (package / f"{helper}.py").write_text(HELPER.format(times=times))


def result_and_cache_hits(package, script=SCRIPT, **variables):
    variables = {"PYTHONDONTWRITEBYTECODE": "1", "XDG_CACHE_HOME": package.parent / "user", **variables}
    words = [sys.executable, "-c", script]
    return subprocess.check_output(words, cwd=package.parent, env=variables, text=True).split()


def test_a_kernel_is_compiled_again_only_when_what_it_imports_changes_or_moves(package):
    assert result_and_cache_hits(package) == ["6", "0"]
    (package / "unrelated.py").write_text("VALUE = 1")
    assert result_and_cache_hits(package) == ["6", "1"]
    write_sources(package, "inner", times=5)
    assert result_and_cache_hits(package) == ["10", "0"]
    (package / "inner.py").unlink()
    write_sources(package, "moved", times=7)
    assert result_and_cache_hits(package) == ["14", "0"]


def test_a_read_only_install_uses_the_users_cache_or_else_none(package):
    # A file in a folder's place stops even root.
    (package / "__pycache__").touch()
    assert result_and_cache_hits(package) == ["6", "0"]
    assert list((package.parent / "user").rglob("*.nbc"))
    assert result_and_cache_hits(package, XDG_CACHE_HOME=package / "__pycache__") == ["6", "0"]


def test_old_folders_go_and_other_libraries_keep_their_place(package, tmp_path):
    ours = tmp_path / "shared" / "pairstream-kernels"
    for age in range(200):
        (ours / str(age)).mkdir(parents=True)
        os.utime(ours / str(age), (1000 - age, 1000 - age))
    script = f"{SCRIPT}; import numba; print(numba.config.CACHE_DIR)"
    printed = result_and_cache_hits(package, script, NUMBA_CACHE_DIR=ours.parent)
    assert printed == ["6", "0", str(ours.parent)]
    (used,) = {path.relative_to(ours).parts[0] for path in ours.rglob("*.nbc")}
    assert {path.name for path in ours.iterdir()} == {used, *map(str, range(127))}
