"""What the registry's readers need of a real record: its topic, its headers and its offset."""

from confluent_kafka import Producer

from tests.support.registry import ORDER_SCHEMA, Registry, framed
from tests.support.streams import baskets


def test_ids_in_headers_are_read_and_a_403_blocks_only_while_it_refuses_the_whole_topic(pipeline):
    stream = baskets(1, 100)
    with Registry(pipeline.topic, ids_in_headers=True) as registry:
        write = registry.avro(ORDER_SCHEMA)
        pipeline.send(partition=0)
        offset = pipeline.messages
        pipeline.send_raw([framed(99, b"\0")], partition=0)
        producer = Producer({"bootstrap.servers": pipeline.kafka.address})
        for basket in stream:
            value, headers = write({"items": basket})
            producer.produce(pipeline.topic, value, headers=headers, partition=0)
        assert producer.flush(60) == 0
        pipeline.expected += stream
        pipeline.messages += len(stream)

        registry.readable_subjects = set()
        pipeline.consume(schema_registry_url=registry.url)
        problem = pipeline.problem("registry", "HTTP 403")
        assert f"partition 0 offset {offset} " in problem
        assert "schema 99" in problem

        registry.readable_subjects = {f"{pipeline.topic}-value"}
        assert pipeline.assert_exact()["skipped"] == {"unknown_schema": 1}
        pipeline.wait_untroubled()
