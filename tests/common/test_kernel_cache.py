"""Compiled kernels outlive an edit or an upgrade on disk, and must not be used after one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pairstream.common

KERNEL = """
from pairstream.common.arrays import kernel
from pairstream.{helper} import Factor, scaled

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


def test_a_cached_kernel_loads_without_the_compiler_which_still_works_afterwards():
    script = """
import sys, numba, numpy as np
from pairstream.mining.items.vocabulary import first_appearances
print(*first_appearances(np.array([7, 3, 7], np.uint32))[1], "numba.np.linalg" in sys.modules)
print(numba.njit(lambda size: np.arange(size).sum())(5))
"""
    for _ in range(2):
        output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.split() == ["0", "1", "0", "False", "10"]


def test_a_kernel_is_compiled_again_when_what_it_calls_changes_or_moves(tmp_path):
    package = tmp_path / "pairstream"
    shutil.copytree(Path(pairstream.common.__file__).parent, package / "common")
    (package / "__init__.py").touch()

    def result_and_cache_hits(helper, times):
        (package / "outer.py").write_text(KERNEL.format(helper=helper))
        (package / f"{helper}.py").write_text(HELPER.format(times=times))
        variables = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        words = [sys.executable, "-c", SCRIPT]
        return subprocess.check_output(words, cwd=tmp_path, env=variables, text=True).split()

    assert result_and_cache_hits("inner", times=3) == ["6", "0"]
    assert result_and_cache_hits("inner", times=3) == ["6", "1"]
    assert result_and_cache_hits("inner", times=5) == ["10", "0"]
    (package / "inner.py").unlink()
    assert result_and_cache_hits("moved", times=7) == ["14", "0"]
