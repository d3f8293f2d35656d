import json
import subprocess
import sys

import pytest

from tests.support.service import clean_environment

_WARM_UP_AND_REPORT = """
import inspect, json, runpy, sys
from numba.core.dispatcher import Dispatcher

runpy.run_module("pairstream.warm_up", run_name="__main__")
modules = [module for name, module in sys.modules.items() if name.startswith("pairstream.")]
kernels = {one for module in modules for one in vars(module).values() if isinstance(one, Dispatcher)}

def names_used(function):
    # A kernel also takes in the plain functions that are registered for it.
    names = function.__code__.co_names
    plain = filter(inspect.isfunction, map(function.__globals__.get, names))
    ours = [one for one in plain if one.__module__.startswith("pairstream.")]
    return [*names, *(name for one in ours for name in names_used(one))]

print(json.dumps([(one.__name__, bool(one.signatures), names_used(one.py_func)) for one in kernels]))
"""


@pytest.fixture(scope="session")
def warmed_up():
    """Runs the image's warm-up. For each kernel: its name, whether it was loaded, and the names it uses."""
    words = [sys.executable, "-c", _WARM_UP_AND_REPORT]
    result = subprocess.run(words, env=clean_environment(), capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
