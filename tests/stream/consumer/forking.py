"""Runs the real `main` in processes of its own, forked from one that has done the slow imports.

These tests start over a hundred processes, and a cold start takes seconds.
"""

import multiprocessing
import os
import sys
from functools import partial

from tests.state.clocks import FastClock
from tests.support.service import Process, Service, clean_environment, flags

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([__name__, "tests.stream.consumer.preloaded"])
FAST = 5
"""A speed at which the loop's pauses and patience are short, and yet a busy broker answers within them."""


class ForkingService(Service):
    """The clocks of its consumers and workers run at `speed`."""

    def __init__(self, folder, speed=1):
        super().__init__(folder)
        self.speed = speed

    def start(self, *words, env=None, sabotage=None, **settings):
        """`sabotage` is called in the new process, before `main`."""
        log_path = self.folder / f"{len(self.processes)}-{words[0]}.log"
        self.processes.append(
            _Forked(log_path, [*map(str, words), *flags(**settings)], env, sabotage, self.speed)
        )
        return self.processes[-1]


class _Forked(Process):
    def __init__(self, log_path, words, *more):
        log_path.touch()
        self._log_path, self.popen = log_path, _Child(words, log_path, *more)


class _Child:
    """The part of `subprocess.Popen` that `Process` uses."""

    def __init__(self, words, *more):
        self.args, self._process = words, _CONTEXT.Process(target=_run_main, args=(words, *more))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout):
        self._process.join(timeout)
        assert self.poll() is not None, f"{self.args[0]} is still running after {timeout} s"
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def _run_main(words, log_path, env, sabotage, speed):
    from pairstream.cli import consume, work
    from pairstream.cli.main import main

    with log_path.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    variables = clean_environment(env)
    os.environ.clear()
    os.environ.update(variables)
    sys.argv = ["pairstream", *words]
    consume.Clock = work.Clock = partial(FastClock, speed)
    if sabotage:
        sabotage()
    main()
