"""The sign that an order comes more than once: a field that is named like an id often repeats."""

import re
from collections import Counter
from collections.abc import Iterator

from pairstream.formats.documents.misreads import ORDER_ID
from pairstream.reading.conditions import as_text
from pairstream.reading.paths import Steps, format_path

_OWN_ID = re.compile(r"_?id|uuid|(?:event|message|line|line_?item|order_?line|order_?item)[_-]?id", re.I)
# Other objects, such as a customer or a shop, have ids that are meant to repeat.
_ORDER_PARENT = re.compile(r"order|data|payload|detail|ecommerce|properties|transaction", re.I)
_LEAST_REPEATS = 10
_OFTEN = 0.02
_MOST_FIELDS = 16


class RepeatedIds:
    """Looks at one run of consecutive messages. `key_steps` are those of --group-by, if any."""

    def __init__(self, key_steps: Steps) -> None:
        self._key_steps = key_steps
        self._seen: dict[Steps, set[int]] = {}
        self._repeats: Counter[Steps] = Counter()
        self._messages = 0

    def warning(self, noun: str, advice: str) -> str | None:
        """`noun` is what a message is to the user. `advice` may hold `{path}`."""
        for steps, repeats in self._repeats.most_common(1):
            if repeats >= max(_LEAST_REPEATS, _OFTEN * self._messages):
                path = format_path(steps)
                return (
                    f"{repeats:,} of {self._messages:,} sampled {noun}s repeat an earlier one's {path}, and "
                    f"each counts again: if they are retries or edits, {advice.format(path=path)}"
                )
        return None

    def start_run(self) -> None:
        self._seen.clear()
        self._repeats.clear()
        self._messages = 0

    def see(self, row: object, items: list[object]) -> None:
        self._messages += 1
        for steps, value in self._id_fields(row, ()):
            if steps == self._key_steps or (steps not in self._seen and len(self._seen) == _MOST_FIELDS):
                continue
            # On an order line, `id` may be the order's or the product's. So the whole line must repeat.
            mark = hash(repr(row) if self._key_steps or len(items) == 1 else as_text(value))
            seen = self._seen.setdefault(steps, set())
            self._repeats[steps] += mark in seen
            seen.add(mark)

    def _id_fields(self, holder: object, parent: Steps) -> Iterator[tuple[Steps, object]]:
        for key, value in holder.items() if isinstance(holder, dict) else ():
            if isinstance(value, dict):
                if len(parent) < 2 and _ORDER_PARENT.fullmatch(key):
                    yield from self._id_fields(value, (*parent, key))
            elif value not in (None, "") and self._is_id(key):
                yield (*parent, key), value

    def _is_id(self, key: str) -> bool:
        return bool(_OWN_ID.fullmatch(key) or (not self._key_steps and ORDER_ID.fullmatch(key)))
