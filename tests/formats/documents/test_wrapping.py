import json

import pytest

from pairstream.formats.documents.path_syntax import parse_path
from pairstream.formats.documents.wrapping import wrapped
from tests.formats.messages.reading import outcomes


@pytest.mark.parametrize(
    "path",
    ["skus", "a.b", "a[]", "[].sku", "order.lines[].item.sku", "boxes[].lines[].sku", "a.*.sku", '"a.b"'],
)
def test_a_consumer_with_the_same_path_finds_the_items(path):
    message = json.dumps(wrapped(["jam", "tea"], parse_path(path)))
    assert outcomes([message], items_path=path) == [["jam", "tea"]]
