"""Kafka messages to transactions. `wire_formats.py` tells the formats apart, and a new one starts there."""

from pairstream.formats.messages.outcomes import REASONS, Decoded, Origins, RegistryUnavailableError, Skip
from pairstream.formats.messages.reader import MessageReader
from pairstream.formats.messages.record_parts import Record
from pairstream.formats.messages.settings import MessageSettings

__all__ = [
    "REASONS",
    "Decoded",
    "MessageReader",
    "MessageSettings",
    "Origins",
    "Record",
    "RegistryUnavailableError",
    "Skip",
]
