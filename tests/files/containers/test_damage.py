"""Whatever the bytes and the flags, the outcome is valid baskets or a message."""

import random

from pairstream.common.items import item_name
from pairstream.errors import PairstreamError

SEEDS = [
    b"Sales\n\norder,item,qty\n1,a,1\n1,b,2\n2,a,-1\nTotal,,2\n",
    b"order,date,status,sku,product\n1,1.2.2024,paid,a,A\n,,,b,B\n2,2.2.2024,void,,C\n1,3.2.2024,,c,\n",
    b"id;items\n1;\"a,b\"\n2;\"['a', 'c']\"\n",
    b"id,a,b,c\n1,1,0,1\n2,0,1,1\n3,1,1,0\n",
    b",0,1\n0,a,b\n1,c,\n",
    b"@ITEM=1=a\n1 2 3\n2 3\n",
    b"1 2 3\n2 3\n4 5\n",
    b'{"items": ["a", 1]}\n{"order": 1, "sku": "a"}\n',
    b'{"columns": ["order", "sku"], "data": [[1, "a"], [1, "b"]]}',
    b'[["a", "b"], [null, null], ["", 1], [[], 2]]',
]
PIECES = [bytes([byte]) for byte in b"\n\r\t\0 ,;|:\"'[]{}0-\xe4\xff"] + [b"", b"item", b"NULL", "²".encode()]
FLAGS = {
    "layout": ["lines", "json", "baskets", "one-cell", "one-hot", "order-lines"],
    "transaction_column": ["1", "2", "1,2", "order"],
    "item_column": ["1", "2", "3"],
    "quantity_column": ["1", "3", "none"],
    "header": [True, False],
    "skip_rows": [0, 1, 9],
    "delimiter": [",", "space"],
    "separator": [",", "space", "::"],
    "items_path": ["items", "[].sku"],
    "where": [["order=1"], ["2!=null"]],
    "item_where": [["qty>1"], ["items!=a"]],
}


def damaged_files(count):
    chance = random.Random(0)
    for _ in range(count):
        data = bytearray(chance.choice(SEEDS))
        for _ in range(chance.randrange(5)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.choice([0, 1, 1, 8])] = chance.choice(PIECES)
        chosen = chance.sample(list(FLAGS), chance.randrange(4))
        yield bytes(data), {flag: chance.choice(FLAGS[flag]) for flag in chosen}


def test_damaged_file_never_crashes(read):
    readable = 0
    for data, flags in damaged_files(600):
        try:
            baskets = read(data, **flags).baskets
        except PairstreamError:
            continue
        readable += 1
        assert all(basket and basket == list(map(item_name, basket)) for basket in baskets), (data, flags)
    assert readable > 200
