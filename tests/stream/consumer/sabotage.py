"""Faults to plant in a consumer before its `main` runs. Each strikes only while the file `trigger` exists."""

import errno
import os
import signal
import stat
import time
from functools import partial
from pathlib import Path

from confluent_kafka import Consumer, KafkaError, KafkaException

from pairstream.cli import serve
from pairstream.state import checkpoints
from pairstream.stream import counting
from pairstream.stream.kafka import clients
from pairstream.stream.kafka.topic_metadata import SubscriptionPoller
from tests.state.clocks import FastClock

CHECKPOINT_STEPS = ("write", "fsync", "rename", "folder fsync", "clean-up", "group commit")


def break_checkpoint(step, trigger, *, dies):
    """Fail, or die, on coming to this step. The trigger then holds the step's name."""

    def reach(here):
        if here == step and trigger.exists():
            with trigger.open("r+") as file:
                file.write(step)
            if dies:
                os.kill(os.getpid(), signal.SIGKILL)
            if step == "group commit":
                raise KafkaException(KafkaError(KafkaError.COORDINATOR_NOT_AVAILABLE))
            raise OSError(errno.EIO, os.strerror(errno.EIO))

    def encode(*arguments, real=checkpoints.encode, **options):
        for number, piece in enumerate(real(*arguments, **options)):
            if number == 5:
                reach("write")
            yield piece

    _before(os, "fsync", lambda fd: reach("folder fsync" if stat.S_ISDIR(os.fstat(fd).st_mode) else "fsync"))
    _before(Path, "replace", lambda *_: reach("rename"))
    _before(Path, "unlink", lambda path, **_: path.suffix == ".bin" and reach("clean-up"))
    checkpoints.encode, clients.Consumer = encode, type("Consumer", (Consumer,), {})
    _before(clients.Consumer, "commit", lambda *_, **__: reach("group commit"))


def hang_while_counting(trigger):
    """The loop stops turning, while the process and its other threads live on."""

    def hang(_counter, messages, _partitions):
        while messages and trigger.exists():
            time.sleep(0.05)

    _before(counting.MessageCounter, "process", hang)


def hasten_sidecar(speed):
    serve.Clock = partial(FastClock, speed)


def withhold_metadata(trigger):
    """Holds open the second between two look-ups of the topic, so that a test can act within it."""
    real = SubscriptionPoller.poll
    SubscriptionPoller.poll = lambda poller: None if trigger.exists() else real(poller)


def _before(owner, name, action):
    real = getattr(owner, name)

    def wrapper(*arguments, **options):
        action(*arguments, **options)
        return real(*arguments, **options)

    setattr(owner, name, wrapper)
