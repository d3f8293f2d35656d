"""Writes state folders with remembered ids, each a checkpoint and its changes, for later releases to read.

Run: python -m tests.state.stored_orders
Once a format has been released, keep its files as they are.
"""

import json
import shutil
from pathlib import Path
from unittest import mock

from pairstream.state import checkpoints, order_store
from pairstream.state.container import FORMAT_VERSION
from pairstream.stream.consumer.offsets import SourceOffsets, TopicOffsets
from tests.state.stored_checkpoints import TOPIC, TOPIC_ID, TRANSACTIONS, message_at, new_checkpointer

_CHANGING = {"max_pairs": 100, "id_path": "id", "cancel_where": ("status=cancelled",)}
KINDS = {
    "orders": _CHANGING,
    "order-lines": _CHANGING | {"group_by": "order", "items_path": "sku", "group_gap": "5s"},
}
# Enough that the file of changes leaves some of the first file's blocks as they are.
BASKETS = TRANSACTIONS * 2
CANCELLED = 160
"""The order that was cancelled, a minute after the last."""
_IN_FIRST_FILE = 150
_STORED = Path(__file__).with_name("stored")


def stored_folders(kind):
    return sorted(_STORED.glob(f"format-*-{kind}"))


def messages_of(kind, order, minute, **fields):
    """A message for the order, or for each of its lines."""
    items = BASKETS[order]
    if kind == "orders":
        values = [{"id": f"order-{order}", "items": items}]
    else:
        values = [{"id": f"{order}/{item}", "order": order, "sku": item} for item in items]
    return [message_at(minute, json.dumps(value | fields).encode()) for value in values]


def _write(kind):
    folder = _STORED / f"format-{FORMAT_VERSION}-{kind}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    checkpointer = new_checkpointer(folder, kind, KINDS)
    step = checkpointer.new_step()
    offsets = SourceOffsets({TOPIC: TopicOffsets(TOPIC, TOPIC_ID, {0: 1})}, [TOPIC])
    for order in range(len(BASKETS)):
        step.process(messages_of(kind, order, order))
        if order == _IN_FIRST_FILE:
            assert checkpointer.save(step, offsets)
    step.process(messages_of(kind, CANCELLED, len(BASKETS), status="cancelled"))
    assert checkpointer.save(step, offsets)
    checkpointer.store.close()
    shutil.rmtree(folder / order_store.DATABASE, ignore_errors=True)


if __name__ == "__main__":
    # States this small would always be saved whole.
    with mock.patch.multiple(checkpoints, _ALWAYS_WHOLE_BYTES=0, _MOST_GROWTH=100):
        for kind in KINDS:
            _write(kind)
