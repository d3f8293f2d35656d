"""What the consumer's loop hands its messages to, whether they are transactions or workers' summaries."""

from abc import ABC, abstractmethod

from confluent_kafka import Message

from pairstream.common.arrays import Tree
from pairstream.mining.core import CoreMiner
from pairstream.state.status import ProcessorStatus, Totals


class Processor(ABC):
    """Each turn of the loop calls `assign`, then `process` if messages have come, and then `poll`."""

    def __init__(self, miner: CoreMiner) -> None:
        self.miner = miner
        self.totals = Totals()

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

    def warm_up(self) -> None:  # noqa: B027
        """Compile what the first batch would have to wait for."""

    def assign(self, partitions: set[int]) -> None:  # noqa: B027
        """Learn of all the partitions that are read, also those that have sent nothing yet."""

    def poll(self, caught_up: set[int]) -> None:  # noqa: B027
        """Do what depends on time passing. `caught_up` has the partitions known to have no lag."""

    def status(self) -> ProcessorStatus:
        return ProcessorStatus()
