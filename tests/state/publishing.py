"""A miner that publishes to a state folder as a consumer does, without Kafka."""

from pairstream.common.baskets import Baskets
from pairstream.mining.core import CoreMiner
from pairstream.mining.settings import MiningSettings
from pairstream.monitoring.problems import Problems
from pairstream.monitoring.usage import usage
from pairstream.state.status import PartitionStatus, ProcessStatus, Totals
from pairstream.stream.consumer.publisher import Publisher
from tests.state.clocks import StillClock


class Publishing:
    def __init__(self, state_dir, **settings):
        self.miner, self.counted = CoreMiner(MiningSettings(**settings)), []
        self.clock = StillClock()
        self.phase, self.problems = "running", Problems(self.clock)
        self.publisher = Publisher(state_dir, self.problems, self.clock)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.publisher.close()

    def add(self, transactions):
        self.miner.add(Baskets.from_lists(transactions))
        self.counted += transactions
        self.publisher.note_change()
        self.publish()

    def publish(self):
        self.publisher.publish(self.status, self.miner.snapshot if self.phase != "starting" else None)

    def status(self):
        return ProcessStatus(
            phase=self.phase,
            problems=self.problems.current,
            settings=self.miner.settings.shown(),
            totals=Totals(len(self.counted), len(self.counted)),
            partitions=[PartitionStatus(0, len(self.counted), 0)],
            **usage(self.miner),
        )
