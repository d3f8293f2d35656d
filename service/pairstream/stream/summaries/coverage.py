"""Which input messages are behind a summary, and behind all that a merger has added.

Transactions keep one group from counting a message twice, for as long as its offsets last. They can't help
when those expire or are reset, or when a second group publishes to the same topic. This notices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from pairstream.common.arrays import Tree


class Span(NamedTuple):
    partition: int
    start: int
    stop: int
    """The offset after the last."""


@dataclass(frozen=True)
class Stretch:
    topic: str
    topic_id: str | None
    spans: list[Span]


class Coverage:
    """Summaries arrive in any order, and spans that meet are joined, so few are ever held."""

    def __init__(self) -> None:
        self._runs: dict[tuple[str, str | None, int], list[Span]] = {}

    def overlap(self, stretch: Stretch) -> Span | None:
        """Some offsets of the stretch that are covered already, if there are any."""
        for partition, start, stop in stretch.spans:
            for run in self._runs.get((stretch.topic, stretch.topic_id, partition), []):
                if max(start, run.start) < min(stop, run.stop):
                    return Span(partition, max(start, run.start), min(stop, run.stop))
        return None

    def add(self, stretch: Stretch) -> None:
        for span in stretch.spans:
            key, joined = (stretch.topic, stretch.topic_id, span.partition), list[Span]()
            for run in sorted([*self._runs.get(key, []), span]):
                if joined and run.start <= joined[-1].stop:
                    joined[-1] = joined[-1]._replace(stop=max(joined[-1].stop, run.stop))
                else:
                    joined.append(run)
            self._runs[key] = joined

    def state(self) -> Tree:
        stretches = [Stretch(topic, topic_id, runs) for (topic, topic_id, _), runs in self._runs.items()]
        return {"covered": msgspec.to_builtins(stretches)}

    def restore(self, state: Tree) -> None:
        self._runs = {}
        for stretch in msgspec.convert(state["covered"], list[Stretch]):
            self.add(stretch)
