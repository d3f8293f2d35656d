"""Kernels must do the same, whether they are compiled in our way or in Numba's own."""

import gc
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import event
from numba.core.errors import TypingError

from pairstream.common import arrays
from pairstream.common.arrays import inline, lean_kernel, part


@pytest.fixture(params=[True, False], ids=["ours", "Numba's"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(arrays, "COMPILES_QUICKLY", request.param)


@pytest.fixture(autouse=True)
def _empty_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def test_the_pinned_numba_is_the_one_that_it_was_written_for():
    assert arrays.COMPILES_QUICKLY


def test_another_version_never_imports_it():
    script = """
import sys, numba
numba.__version__ = "0.680.0"
import pairstream.mining.core
print("pairstream.common.quick_compiler" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False"]


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("weights", [None, np.array([2.0, 0.5, 4.0])])
@pytest.mark.parametrize("dtype", [np.uint32, np.float64])
def test_a_kernel_gives_what_python_does(weights, dtype):
    @inline
    def weighted(values, weights, at):
        return values[at] * (1.0 if weights is None else weights[at])

    @part
    def sum_and_highest(values, weights):
        total = highest = 0.0
        for at in range(len(values)):
            total += weighted(values, weights, at)
            highest = max(highest, weighted(values, weights, at))
        return total, highest

    def run(values, weights):
        return sum_and_highest(values[1:], weights), weighted(values, weights, 0)

    values = np.array([3, 8, 5, 1], dtype)
    assert lean_kernel(run)(values, weights) == run(values, weights)


@pytest.mark.usefixtures("either_way")
def test_an_error_in_a_part_reaches_python():
    @part
    def checked(value):
        if value < 0:
            raise ValueError("below zero")
        return value

    run = lean_kernel(lambda value: checked(value) + 1)
    assert run(1) == 2
    with pytest.raises(ValueError, match="below zero"):
        run(-1)


def test_a_part_is_compiled_once_whoever_calls_it():
    @part
    def doubled(value):
        return 2 * value

    @inline
    def quadrupled(value):
        return doubled(doubled(value))

    with event.install_recorder("numba:run_pass") as passes:
        assert lean_kernel(lambda value: doubled(value) + quadrupled(value))(5) == 30
    lowered = [
        one.data["qualname"].rpartition(".")[2]
        for _, one in passes.buffer
        if one.is_start and one.data["name"].startswith("native_lowering")
    ]
    assert sorted(lowered) == ["<lambda>", "doubled", "quadrupled"]


@pytest.mark.parametrize("is_collecting", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_after_a_failure(is_collecting):
    (gc.enable if is_collecting else gc.disable)()
    try:
        with pytest.raises(TypingError):
            lean_kernel(lambda value: value.unknown)(1)
        assert gc.isenabled() == is_collecting
    finally:
        gc.enable()
