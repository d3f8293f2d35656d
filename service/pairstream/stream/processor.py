"""What the consumer's loop hands its messages to, whether they are transactions or workers' summaries."""

from abc import ABC, abstractmethod

import numpy as np
from confluent_kafka import Message

from pairstream.common.arrays import Longs, Tree
from pairstream.mining.core import CoreMiner
from pairstream.state.status import ProcessorStatus, Totals


class Processor(ABC):
    """Each turn of the loop calls `assign` and `note_unread`, `process` if messages have come, and `poll`."""

    def __init__(self, miner: CoreMiner) -> None:
        self.miner = miner
        self.totals = Totals()
        self.first_numbers: dict[str, int] = {}
        """By topic, the number of its partition 0. The loop keeps it current."""

    @property
    @abstractmethod
    def warning(self) -> str | None:
        """What suggests, at present, that a setting is wrong."""

    @abstractmethod
    def process(self, messages: list[Message]) -> None:
        """Add a batch to the miner and the totals.

        After a RegistryUnavailableError nothing has changed: pass the same batch again. After any other
        error the batch may be half counted, so the state must not be saved.
        """

    @abstractmethod
    def state(self) -> Tree:
        """What a checkpoint must hold beside the miner and the totals."""

    @abstractmethod
    def restore(self, state: Tree) -> None:
        """Continue from `state`. Raises ValueError, KeyError or TypeError if it is malformed."""

    def partition_numbers(self, messages: list[Message]) -> Longs:
        """A number for each message's partition that no other topic's has, and that a restart keeps."""
        numbers = np.fromiter(map(Message.partition, messages), np.int64, len(messages))
        if any(self.first_numbers.values()):
            firsts = (self.first_numbers[message.topic() or ""] for message in messages)
            numbers += np.fromiter(firsts, np.int64, len(messages))
        return numbers

    def warm_up(self) -> None:  # noqa: B027
        """Compile what the first batch would have to wait for."""

    def assign(self, partitions: set[int]) -> None:  # noqa: B027
        """Learn the numbers of all the partitions that are read, also those that have sent nothing yet."""

    def note_unread(self, partitions: set[int] | None) -> None:  # noqa: B027
        """Learn which partitions may have more to read. It is None if one has all the messages."""

    def poll(self, caught_up: set[int]) -> None:  # noqa: B027
        """Do what depends on time passing. `caught_up` has the partitions known to have no lag."""

    def partitions_ahead(self) -> set[int] | None:
        """Those that had better wait for the others. None if their order never matters."""
        return None

    def status(self) -> ProcessorStatus:
        return ProcessorStatus()
