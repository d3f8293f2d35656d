"""A merger must go on reading what older workers publish."""

import base64
import json

import pytest
from confluent_kafka import Message

from pairstream.state.container import FORMAT_VERSION
from tests.mining.test_core import ask
from tests.stream.summaries.stored_summary import TRANSACTIONS, stored_path
from tests.stream.worker.support import new_merger
from tests.support.exact import Exact, assert_honest_pairs


@pytest.mark.parametrize(
    "version", [1, *(n for n in range(2, FORMAT_VERSION + 1) if stored_path(n).exists())]
)
def test_a_pruned_summary_in_each_format_is_merged(version):
    parts, merger = json.loads(stored_path(version).read_text()), new_merger(window="1h")
    merger.process(
        [Message(key=part["key"].encode(), value=base64.b64decode(part["value"])) for part in parts]
    )
    answer = ask(merger.miner)
    assert [(pair.a, pair.b, pair.count) for pair in answer] == [("bread", "milk", 4), ("milk", "thé", 2)]
    assert_honest_pairs(answer, Exact(TRANSACTIONS), 1000)
    assert (answer.transactions, merger.totals.messages, merger.totals.skipped) == (7, 8, {"invalid_json": 1})
