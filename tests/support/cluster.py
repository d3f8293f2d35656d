"""Three real Kafka nodes, for what takes more than one: partitions without a leader, and elections."""

import uuid
from contextlib import ExitStack, suppress
from functools import partial

from confluent_kafka import ElectionType, KafkaException
from confluent_kafka.admin import NewTopic

from tests.support.broker import TIMEOUT, Broker
from tests.support.nodes import ProcessNode
from tests.support.waiting import free_port, wait_until


class Cluster(Broker):
    """This is node 1: the controller, with Kafka's own topics. It stays up, while 2 and 3 may be stopped."""

    def __init__(self, folder):
        controller = ["--controller-port", str(free_port())]
        super().__init__(folder / "1", node=partial(ProcessNode, flags=controller))
        self.others = {
            number: _Member(
                folder / str(number), node=partial(ProcessNode, flags=[*controller, f"--node-id={number}"])
            )
            for number in (2, 3)
        }

    def __enter__(self):
        with ExitStack() as failed:
            failed.push(self)
            self.start()
            # Made while there is one node, so that they are all on it.
            for name in ("__consumer_offsets", "__transaction_state"):
                self.create_topic(1, name=name, cleanup_policy="compact")
            failed.pop_all()
        return self

    def __exit__(self, *_):
        for node in self.others.values():
            node.__exit__()
        super().__exit__()

    def start_nodes(self, *numbers):
        for number in numbers:
            self.others[number].start()
        wait_until(lambda: self._brokers() >= set(numbers), f"nodes {numbers} to join", 300)

    def stop_node(self, number):
        self.others[number].stop(kill=True)
        wait_until(lambda: number not in self._brokers(), f"node {number} to be missed")

    def place_topic(self, *replicas):
        """Make a topic with a partition for each list of nodes, the first of which leads it."""
        name = f"test-{uuid.uuid4().hex[:12]}"
        config = {"unclean.leader.election.enable": "true"}
        topic = NewTopic(name, len(replicas), replica_assignment=list(replicas), config=config)
        self.admin.create_topics([topic])[name].result(TIMEOUT)
        self._wait_for_partitions(name, len(replicas))
        return name

    @property
    def addresses(self):
        return ",".join(node.address for node in (self, *self.others.values()))

    def replicated_topic(self, **config):
        """Make a topic that loses nothing while any one node is down."""
        return self.create_topic(replicas=3, min_insync_replicas=2, **config)

    def wait_in_sync(self):
        """Wait until every replica has caught up, and give each partition back to its first leader."""

        def are_in_sync():
            with suppress(KafkaException):
                topics = self.admin.list_topics(timeout=2).topics.values()
                partitions = [one for topic in topics for one in topic.partitions.values()]
                return len(self._brokers()) == 3 and all(set(p.isrs) == set(p.replicas) for p in partitions)

        wait_until(are_in_sync, "every replica to catch up", 300)
        self.admin.elect_leaders(ElectionType.PREFERRED).result(TIMEOUT)

    def wait_for_leader(self, topic, partition, node):
        def leader():
            return self.admin.list_topics(topic, timeout=TIMEOUT).topics[topic].partitions[partition].leader

        wait_until(lambda: leader() == node, f"node {node} to lead partition {partition} of {topic}")
        self._wait_until_served(topic)

    def _brokers(self):
        return set(self.admin.list_topics("__consumer_offsets", timeout=TIMEOUT).brokers)


class _Member(Broker):
    def start(self):
        """Without waiting for every partition to have a leader, as some may be meant to have none."""
        if not self._node.is_running():
            self._node.start()
