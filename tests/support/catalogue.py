"""Catalogues as users supply them: in a file, or as keyed messages."""

import csv
import json

from confluent_kafka import Producer


def write_rows(path, rows):
    """`rows` has each item's attributes. The file is renamed into place."""
    unfinished = path.with_suffix(".new")
    with unfinished.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, ["item", *dict.fromkeys(name for row in rows.values() for name in row)])
        writer.writeheader()
        writer.writerows({"item": item} | row for item, row in rows.items())
    return unfinished.replace(path)


def send_rows(kafka, topic, rows, **options):
    """A row is a dictionary, bytes that go as they are, or None for a tombstone."""
    producer = Producer({"bootstrap.servers": kafka.address, "queue.buffering.max.messages": 0})
    producer.list_topics(topic, timeout=60)
    for item, row in rows.items():
        producer.produce(topic, json.dumps(row) if isinstance(row, dict) else row, item, **options)
    assert producer.flush(120) == 0
