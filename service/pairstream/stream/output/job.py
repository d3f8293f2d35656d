"""The background job behind --output-topic. It stores nothing: what was sent is read back from the topic."""

import logging
import threading
import time
from functools import cached_property
from pathlib import Path

import numpy as np
from confluent_kafka import KafkaException

from pairstream.errors import PairstreamError
from pairstream.monitoring.problems import Problems
from pairstream.state.heartbeat import read_heartbeat
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.output.following import Follower
from pairstream.stream.output.pace import Pace, StoppedError
from pairstream.stream.output.reading import Contents, ForeignTopicError, read_back
from pairstream.stream.output.sending import Sender
from pairstream.stream.output.settings import OutputSettings
from pairstream.stream.output.topic import Topic, TopicChangedError
from pairstream.stream.output.updates import Update, Updater
from pairstream.stream.settings import ConnectionSettings

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.2
_SWEEP_GAP_SECONDS = 1.0
_RELOAD_SECONDS = 5.0
_READ_AGAIN_SECONDS = 2.0
_FOREIGN_SECONDS = 15.0
_OTHER_WRITER_SECONDS = 60.0
_MOST_AT_ONCE = 1000


class OutputTopic:
    def __init__(
        self, kafka: ConnectionSettings, group: str, topic: str, settings: OutputSettings, state_dir: Path
    ) -> None:
        """Make it before the consumer starts."""
        self._connection = Connection.of(kafka)
        self._group = group
        self._name = topic
        self._settings = settings
        self._state_dir = state_dir
        self._earlier = read_heartbeat(state_dir)

    @cached_property
    def _topic(self) -> Topic:
        return Topic(self._connection, self._name)

    def run(self, problems: Problems, stop: threading.Event) -> None:
        follower = Follower(self._state_dir, self._settings.output_k, self._earlier)
        try:
            _Run(self._topic, self._group, self._settings, follower, problems, stop).run()
        except StoppedError:
            return
        except KafkaException as error:
            cause = self._connection.explain(error)
            raise PairstreamError(f"Can't write to the output topic {self._name}: {cause}") from None


class _Run:
    def __init__(
        self,
        topic: Topic,
        group: str,
        settings: OutputSettings,
        follower: Follower,
        problems: Problems,
        stop: threading.Event,
    ) -> None:
        self._topic = topic
        self._group = group
        self._settings = settings
        self._follower = follower
        self._problems = problems
        self._pace = Pace(settings.output_rate, stop)
        self._sender: Sender | None = None
        self._refusal: str | None = None
        self._other_writer_until = 0.0

    def run(self) -> None:
        while True:
            while not self._topic.find():
                if self._topic.outage:
                    self._report()
                self._pace.idle(_IDLE_SECONDS)
            try:
                self._write(read_back(self._topic, self._group, self._between_reads))
                return
            except ForeignTopicError as error:
                self._refusal = str(error)
                self._report()
                self._pace.idle(_FOREIGN_SECONDS)
            except TopicChangedError as change:
                log.info("Reading the output topic %s again, because it %s", self._topic.name, change)
                if change.has_other_writer:
                    self._other_writer_until = time.monotonic() + _OTHER_WRITER_SECONDS
                self._report()
                self._pace.idle(_READ_AGAIN_SECONDS)

    def _write(self, contents: Contents) -> None:
        self._refusal = None
        sender = self._sender = Sender(self._topic, self._pace, self._watch)
        try:
            self._remove_misplaced(contents, sender)
            self._follow(Updater(contents.sent, sender.send, self._settings.output_refresh_interval), sender)
        finally:
            self._sender = None
            sender.close()

    def _remove_misplaced(self, contents: Contents, sender: Sender) -> None:
        while contents.misplaced:
            partition, keys = contents.misplaced.popitem()
            tombstones = (Update(keys.key(row), None) for row in np.flatnonzero(keys.has_list).tolist())
            failed = sender.send(tombstones, partition)
            while failed:
                self._pace.idle(_READ_AGAIN_SECONDS)
                failed = sender.send([Update(key, None) for key in failed], partition)

    def _follow(self, updater: Updater, sender: Sender) -> None:
        """Returns when the consumer has stopped, and the topic has its last lists."""
        follower = self._follower
        most = min(self._settings.output_rate, _MOST_AT_ONCE)
        loaded_at = began_at = next_sweep_at = -float("inf")
        cleared_version = None
        while True:
            now = time.monotonic()
            is_stopping = self._pace.is_stopping
            may_begin = not updater.is_sweeping and (now >= next_sweep_at or is_stopping)
            if may_begin or now - loaded_at > _RELOAD_SECONDS:
                follower.refresh()
                loaded_at = now
            self._watch()
            answers = follower.answers
            if answers is None:
                self._pace.idle(_IDLE_SECONDS)
                continue
            is_cleared = cleared_version == answers.version or not follower.has_caught_up
            if may_begin and is_stopping and is_cleared and updater.has_swept(answers):
                return
            is_sweep_due = may_begin and not updater.has_swept(answers)
            began_at = now if is_sweep_due else began_at
            if not is_cleared and updater.remove_unknown(answers, most):
                cleared_version = answers.version
            if is_sweep_due or updater.is_sweeping:
                updater.sweep_on(answers)
                if not updater.is_sweeping:
                    # The gap is for old figures, which a stream that never pauses would otherwise starve.
                    ended_at = time.monotonic()
                    next_sweep_at = ended_at + max((ended_at - began_at) / 4, _SWEEP_GAP_SECONDS)
                    sender.forget_failures(began_at)
                self._pace.rest()
            else:
                is_busy = updater.refresh(answers, most) == most
                self._pace.rest(0.0 if is_busy else _IDLE_SECONDS)

    def _between_reads(self) -> None:
        self._watch()
        self._pace.rest()

    def _watch(self) -> None:
        self._pace.check()
        self._topic.check()
        self._report()

    def _report(self) -> None:
        other_writer = None
        if time.monotonic() < self._other_writer_until:
            other_writer = (
                f"Something else has written to the output topic {self._topic.name}, and is being undone. "
                "Give each consumer an --output-topic of its own"
            )
        causes = (
            self._topic.outage,
            self._refusal,
            self._sender.problem if self._sender else None,
            self._follower.problem,
            other_writer,
            self._topic.wrong_policy,
        )
        self._problems.report("output", next(filter(None, causes), None))
