"""Gives a consumer item ids that never repeat, and prints its memory and its checkpoint's size as they go by.

    python -m ops.soak.endless_items

It needs the development environment, and starts a Kafka broker of its own, as the tests do.
"""

import argparse
from collections.abc import Iterator

from ops.soak.rig import rig
from tests.support.broker import Broker
from tests.support.service import Service

_STEPS = 10
_NEW_PER_MESSAGE = 4


def watch(service: Service, kafka: Broker, ids: int, max_items: int) -> Iterator[str]:
    topic = kafka.create_topic()
    api = service.serve()
    messages = ids // _NEW_PER_MESSAGE // _STEPS
    consumer = service.consume(
        kafka, topic, max_items=max_items, max_pairs=5 * max_items, checkpoint_interval="2s"
    )
    for step in range(_STEPS):
        read = (step + 1) * messages
        kafka.produce(topic, map(_line, range(read - messages, read)))
        status = api.wait_read(read, timeout=600)
        samples = (line.split() for line in api.http.get("/metrics").text.splitlines())
        memory = {words[0]: float(words[1]) / 1e6 for words in samples if words[0].endswith("memory_bytes")}
        yield (
            f"{read * _NEW_PER_MESSAGE:>12,} ids, {status['items']:>9,} held: "
            f"consumer {memory['pairstream_memory_bytes']:,.0f} MB, "
            f"sidecar {memory['pairstream_sidecar_memory_bytes']:,.0f} MB, "
            f"checkpoint {status['last_checkpoint']['bytes'] / 1e6:,.1f} MB"
        )
    assert consumer.stop() == 0


def _line(number: int) -> str:
    new = (f"id {number} {one}" for one in range(_NEW_PER_MESSAGE))
    return ",".join((f"common {number % 50}", f"usual {number % 150}", *new))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ids", type=int, default=10_000_000)
    parser.add_argument("--max-items", type=int, default=100_000)
    arguments = parser.parse_args()
    with rig(Service) as (service, kafka):
        lines = list(watch(service, kafka, arguments.ids, arguments.max_items))
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
