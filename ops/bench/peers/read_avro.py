"""Reads each Avro message, decodes it with fastavro, and does nothing else."""

import io
from collections.abc import Iterator

import fastavro

from ops.bench.peers.reading import run

_FRAME_BYTES = 5
_LINE_FIELDS = {"sku": "string", "quantity": "int", "price": "double"}
_LINE = {
    "type": "record",
    "name": "Line",
    "fields": [{"name": n, "type": t} for n, t in _LINE_FIELDS.items()],
}
ORDER_SCHEMA = {
    "type": "record",
    "name": "Order",
    "fields": [
        {"name": "id", "type": "long"},
        {"name": "created_at", "type": "long"},
        {"name": "lines", "type": {"type": "array", "items": _LINE}},
    ],
}


def decode_all(batches: Iterator[list[bytes]]) -> None:
    schema = fastavro.parse_schema(ORDER_SCHEMA)
    for values in batches:
        for value in values:
            fastavro.schemaless_reader(io.BytesIO(value[_FRAME_BYTES:]), schema)


if __name__ == "__main__":
    run(decode_all)
