"""Faults to plant in a worker. It strikes once, in or before a transaction, whenever a file names a fault."""

import signal
import threading
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Producer

from pairstream.stream.counting import MessageCounter
from pairstream.stream.kafka.topic_metadata import SubscriptionPoller
from pairstream.stream.worker import summary_producer


def obey(orders):
    """The file holds `MOMENT ACTION`, and is removed when that is carried out.

    While it holds `blind`, news of the topics is late.
    """
    strike = partial(_strike, orders)

    class FaultyProducer(Producer):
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

    def process_and_strike(counter, messages, partitions, process=MessageCounter.process):
        process(counter, messages, partitions)
        if messages:
            strike("after_counting")

    def poll_unless_blind(poller, poll=SubscriptionPoller.poll):
        return None if orders.exists() and orders.read_text() == "blind" else poll(poller)

    summary_producer.Producer = FaultyProducer
    # Less patience with a broker that is gone. These go to the client, which has its own clock.
    summary_producer._STEP_SECONDS = 4
    summary_producer._ABORT_SECONDS = 1
    MessageCounter.process = process_and_strike
    SubscriptionPoller.poll = poll_unless_blind


def _strike(orders, moment):
    when, _, action = (orders.read_text() if orders.exists() else "").partition(" ")
    if when == moment:
        orders.unlink()
        if action == "time_out":
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "no answer", retriable=True))
        if action == "hang":
            threading.Event().wait()
        # To this thread, which must not take another step first.
        signal.raise_signal({"freeze": signal.SIGSTOP, "die": signal.SIGKILL}[action])
