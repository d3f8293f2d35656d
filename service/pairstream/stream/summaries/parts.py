"""Bytes that are too many for one Kafka message, as parts whose keys are `ID:NUMBER/TOTAL`.

No two keys are alike, so compaction removes none. The parts must all go to one partition.
"""

import re
import time
import uuid
from collections.abc import Iterator

import numpy as np
from confluent_kafka import Message

from pairstream.common.arrays import Tree
from pairstream.state.container import DamagedError

_KEY = re.compile(rb"([0-9a-f]{32}):([1-9][0-9]{0,8})/([1-9][0-9]{0,8})")


class HeadlessError(DamagedError):
    """This ends a summary that began before the first message read, as when retention cuts through one."""


def split(whole: bytes, part_size: int) -> Iterator[tuple[bytes, bytes]]:
    """Each part's key and value."""
    name = uuid.uuid4().hex
    starts = range(0, len(whole), part_size)
    for number, start in enumerate(starts, 1):
        yield f"{name}:{number}/{len(starts)}".encode(), whole[start : start + part_size]


class Assembler:
    """Gathers parts until their summary is whole. Those of several workers may be interleaved."""

    def __init__(self) -> None:
        self._unfinished: dict[str, list[bytes]] = {}
        self._last_part_at: dict[str, float] = {}

    def add(self, message: Message) -> bytes | None:
        """Return the summary that this part completes. Raises DamagedError, once, if it can't be whole."""
        key = _KEY.fullmatch(message.key() or b"")
        if key is None or int(key[2]) > int(key[3]):
            raise DamagedError("not from a pairstream worker")
        name = key[1].decode()
        number = int(key[2])
        total = int(key[3])
        if number == 1:
            self._unfinished[name] = []
        if name in self._unfinished:
            self._unfinished[name].append(message.value() or b"")
            self._last_part_at[name] = time.monotonic()
        if number < total:
            return None
        parts = self._unfinished.pop(name, None)
        self._last_part_at.pop(name, None)
        if parts is None:
            raise HeadlessError("incomplete: its first part is no longer in the topic")
        if len(parts) != total:
            raise DamagedError(f"incomplete: it came in {len(parts)} parts, not {total}")
        return b"".join(parts)

    def drop_older(self, moment: float) -> dict[str, int]:
        """Give up the summaries whose latest part came before `moment`. Return how many parts each had."""
        names = [name for name, at in self._last_part_at.items() if at < moment]
        for name in names:
            del self._last_part_at[name]
        return {name: len(self._unfinished.pop(name)) for name in names}

    def state(self) -> Tree:
        return {
            "unfinished": [
                {"key": key, "parts": [np.frombuffer(part, np.uint8) for part in parts]}
                for key, parts in self._unfinished.items()
            ]
        }

    def restore(self, state: Tree) -> None:
        self._unfinished = {
            one["key"]: [part.tobytes() for part in one["parts"]] for one in state["unfinished"]
        }
        self._last_part_at = dict.fromkeys(self._unfinished, time.monotonic())
