"""Sends each line of standard input to a topic, unchanged. It stands in for your shop's own producer.

Usage: python send.py BROKER TOPIC < FILE
"""

import sys

from confluent_kafka import Producer

broker, topic = sys.argv[1:]
errors = []
producer = Producer({"bootstrap.servers": broker}, on_delivery=lambda error, _: errors.append(error))
for line in sys.stdin.buffer:
    if line.strip():
        producer.produce(topic, line.strip())
        producer.flush(15)
        if len(producer) or any(errors):
            sys.exit(f"{topic} at {broker} did not take a message: {next(filter(None, errors), 'no answer')}")
print(f"Messages sent to {topic}: {len(errors)}")
