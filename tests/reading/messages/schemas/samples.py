"""One order event in each of the registry's formats."""

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, wrappers_pb2

PATH = "lines[].sku"

AVRO_LINE = {
    "type": "record",
    "name": "Line",
    "fields": [{"name": "sku", "type": ["null", "string", "long"]}],
}
AVRO_ORDER = {
    "type": "record",
    "name": "Order",
    "fields": [
        {"name": "status", "type": {"type": "enum", "name": "Status", "symbols": ["PAID", "VOID"]}},
        {"name": "lines", "type": {"type": "array", "items": "Line"}},
        {"name": "tags", "type": {"type": "map", "values": "string"}, "default": {}},
    ],
}

_LINE_FILE = """
name: "shop/line.proto" package: "shop" syntax: "proto3" dependency: "google/protobuf/wrappers.proto"
message_type { name: "Line"
  field { name: "sku" number: 1 type_name: ".google.protobuf.StringValue" }
  field { name: "shelf_id" number: 2 type: TYPE_INT64 } }
"""
_ORDER_FILE = """
name: "shop/order.proto" package: "shop" syntax: "proto3" dependency: "shop/line.proto"
enum_type { name: "Status" value { name: "PAID" number: 0 } value { name: "VOID" number: 1 } }
message_type { name: "Cart" field { name: "items" number: 1 type: TYPE_STRING label: LABEL_REPEATED } }
message_type { name: "Events" nested_type { name: "Order"
  field { name: "status" number: 1 type_name: ".shop.Status" }
  field { name: "lines" number: 2 type_name: ".shop.Line" label: LABEL_REPEATED }
  field { name: "tags" number: 3 type_name: ".shop.Events.Order.TagsEntry" label: LABEL_REPEATED }
  nested_type { name: "TagsEntry" options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_STRING }
    field { name: "value" number: 2 type: TYPE_STRING } } } }
"""

_pool = descriptor_pool.DescriptorPool()
_pool.AddSerializedFile(wrappers_pb2.DESCRIPTOR.serialized_pb)
for _text in (_LINE_FILE, _ORDER_FILE):
    _pool.Add(text_format.Parse(_text, descriptor_pb2.FileDescriptorProto()))
Cart = message_factory.GetMessageClass(_pool.FindMessageTypeByName("shop.Cart"))
Order = message_factory.GetMessageClass(_pool.FindMessageTypeByName("shop.Events.Order"))


def order_writer(registry, kind):
    """Return a function from a status and some SKUs to a message."""
    if kind == "protobuf":
        write = registry.protobuf(Order)
        return lambda status, *skus: write(
            Order(status=status, lines=[{"sku": {"value": sku}} for sku in skus], tags={"shop": "web"})
        )
    write = (
        registry.avro(AVRO_ORDER, [AVRO_LINE]) if kind == "avro" else registry.json_schema({"type": "object"})
    )
    return lambda status, *skus: write(
        {"status": status, "lines": [{"sku": sku} for sku in skus], "tags": {"shop": "web"}}
    )


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]}
