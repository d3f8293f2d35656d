import json

import pytest

from pairstream.reading.paths import parse_path, wrapped
from tests.reading.messages.reading import outcomes


@pytest.mark.parametrize(
    "path",
    ["skus", "a.b", "a[]", "[].sku", "order.lines[].item.sku", "boxes[].lines[].sku", "a.*.sku", '"a.b"'],
)
def test_a_consumer_with_the_same_path_finds_the_items(path):
    message = json.dumps(wrapped(["jam", "tea"], parse_path(path)))
    assert outcomes([message], items_path=path) == [["jam", "tea"]]
