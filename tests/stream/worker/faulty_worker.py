"""Runs the real command, and strikes once, in or before a transaction, whenever a file names a fault.

Usage: python faulty_worker.py FILE pairstream work ...
"""

import signal
import sys
import threading
from pathlib import Path

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException

ORDERS = Path(sys.argv[1])


def strike(moment):
    """The file holds `MOMENT ACTION`, and is removed when that is carried out."""
    when, _, action = (ORDERS.read_text() if ORDERS.exists() else "").partition(" ")
    if when == moment:
        ORDERS.unlink()
        if action == "time_out":
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "no answer", retriable=True))
        if action == "hang":
            threading.Event().wait()
        # To this thread, which must not take another step first.
        signal.raise_signal({"freeze": signal.SIGSTOP, "die": signal.SIGKILL}[action])


class FaultyProducer(confluent_kafka.Producer):
    is_committing = False

    def send_offsets_to_transaction(self, *arguments):
        strike("before_offsets")
        super().send_offsets_to_transaction(*arguments)

    def commit_transaction(self, *arguments):
        self.is_committing = True
        strike("before_commit")
        super().commit_transaction(*arguments)
        strike("after_commit")
        self.is_committing = False

    def abort_transaction(self, *arguments):
        # As the real client does after a commit that timed out.
        if self.is_committing:
            raise KafkaException(KafkaError(KafkaError._CONFLICT, "a commit is in progress"))
        super().abort_transaction(*arguments)


def process_and_strike(process):
    def striking(counter, messages):
        process(counter, messages)
        strike("after_counting")

    return striking


def poll_unless_blind(poll):
    """While the file holds `blind`, news of the topics is late."""
    return lambda poller: None if ORDERS.exists() and ORDERS.read_text() == "blind" else poll(poller)


if __name__ == "__main__":
    confluent_kafka.Producer = FaultyProducer
    from pairstream.cli.main import main
    from pairstream.stream.counting import MessageCounter
    from pairstream.stream.kafka.topic_metadata import SubscriptionPoller
    from pairstream.stream.worker import summary_producer

    # Less patience with a broker that is gone.
    summary_producer._STEP_SECONDS = 4
    summary_producer._ABORT_SECONDS = 1
    MessageCounter.process = process_and_strike(MessageCounter.process)
    SubscriptionPoller.poll = poll_unless_blind(SubscriptionPoller.poll)
    del sys.argv[:2]
    main()
