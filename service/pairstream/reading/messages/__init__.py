"""Kafka messages to events. A new format starts in `formats.py`."""
