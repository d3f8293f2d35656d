"""Protobuf payloads to documents. Needs the `protobuf` extra."""

import base64
import importlib
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache, lru_cache, partial
from itertools import chain, compress, islice, repeat
from operator import attrgetter, itemgetter, methodcaller
from typing import Any

# Loads the files under confluent/, which serializers never register.
import confluent_kafka.schema_registry.common.protobuf  # noqa: F401
from google.protobuf import descriptor_pool, message_factory  # type: ignore[import-untyped]
from google.protobuf.descriptor_pb2 import FileDescriptorProto  # type: ignore[import-untyped]
from google.protobuf.message import DecodeError  # type: ignore[import-untyped]

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.reading.columns import attempt
from pairstream.reading.envelopes import ENVELOPE_KEYS
from pairstream.reading.json_values import OfEachLine
from pairstream.reading.messages.pruning import Parsed, Pruner, Wanted, none_fits, parsed_by_kind, struct_with
from pairstream.reading.messages.schemas.proto_text import parse_proto
from pairstream.reading.outcomes import RegistryUnavailableError

_MAIN_FILE = "pairstream-message.proto"
_WRAPPERS_FILE = "google/protobuf/wrappers.proto"
_GOOGLE_FILE = re.compile(r"google/(protobuf|type)/([a-z_]+)\.proto")
_MAX_VARINT_BYTES = 5
_DOES_NOT_FIT = (DecodeError, IndexError, UnicodeDecodeError)
# Two bytes can stand for an empty message with all its fields.
_VALUES_PER_BYTE = 8
_SPARE_VALUES = 10_000
_WHOLE = Wanted(is_whole=True)


class ProtobufDecoder:
    def __init__(self, text: str, imports: dict[str, str]) -> None:
        files = {name: _parse_file(name, source) for name, source in {**imports, _MAIN_FILE: text}.items()}
        self._pool = descriptor_pool.DescriptorPool()
        self._add(_MAIN_FILE, files, set())
        self._file = files[_MAIN_FILE]
        self._class_of = lru_cache(self._find_class)
        self._lists_of = cache(partial(_list_classes, self._pool))

    def __call__(self, payload: bytes) -> object:
        try:
            head = _head(payload)
            message = self._class_of(head).FromString(payload[len(head) :])
            return _Builder(len(payload)).documents([message], _WHOLE)[0]
        except _DOES_NOT_FIT:
            detail = "the payload doesn't fit its Protobuf schema"
            raise BadTransactionError("invalid_protobuf", detail) from None

    def pruned(self, payloads: list[bytes], pruner: Pruner) -> Parsed:
        def parse(head: bytes | None, alike: list[bytes]) -> Parsed:
            if head is not None:
                with suppress(BadTransactionError, *_DOES_NOT_FIT):
                    bodies = list(map(itemgetter(slice(len(head), None)), alike))
                    messages, broken = self._parsed(head, bodies)
                    return _Builder(sum(map(len, alike))).documents(messages, pruner.wanted), broken
            return none_fits(alike)

        return parsed_by_kind(attempt(_head, payloads, errors=_DOES_NOT_FIT)[0], payloads, parse)

    def _parsed(self, head: bytes, bodies: list[bytes]) -> tuple[list[Any], Collection[int]]:
        """As the elements of one list, since the library sets memory aside for each thing that it parses."""
        message_class = self._class_of(head)
        of_bytes, of_messages = self._lists_of(message_class.DESCRIPTOR)
        try:
            return of_messages.FromString(of_bytes(elements=bodies).SerializeToString()).elements[:], ()
        except _DOES_NOT_FIT:
            messages, broken = attempt(message_class.FromString, bodies, errors=_DOES_NOT_FIT)
            return [message_class() if one is None else one for one in messages], broken

    def _add(self, name: str, files: dict[str, Any], added: set[str]) -> None:
        added.add(name)
        if name not in files:
            files[name] = _built_in_file(name)
        for dependency in files[name].dependency:
            if dependency not in added:
                self._add(dependency, files, added)
        self._pool.Add(files[name])

    def _find_class(self, head: bytes) -> Any:
        indexes, _ = _message_indexes(head)
        names = [self._file.package]
        declared = self._file.message_type
        for index in indexes:
            names.append(declared[index].name)
            declared = declared[index].nested_type
        descriptor = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
        return message_factory.GetMessageClass(descriptor)


def _list_classes(pool: Any, element: Any) -> list[Any]:
    """Two messages that are alike on the wire: a list of bytes, and a list of such elements."""
    package = f"pairstream_list_{element.full_name.encode().hex()}"
    file = FileDescriptorProto(name=f"{package}.proto", package=package, dependency=[element.file.name])
    kinds = {"Bytes": {"type": "TYPE_BYTES"}, "Messages": {"type_name": f".{element.full_name}"}}
    for name, kind in kinds.items():
        file.message_type.add(name=name).field.add(name="elements", number=1, label="LABEL_REPEATED", **kind)
    pool.Add(file)
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(f"{package}.{one}")) for one in kinds]


def _built_in_file(name: str) -> Any:
    """Serializers don't register Google's common types. Importing one adds it to the default pool."""
    if found := _GOOGLE_FILE.fullmatch(name):
        with suppress(ModuleNotFoundError):
            importlib.import_module(f"google.{found[1]}.{found[2]}_pb2")
    try:
        return FileDescriptorProto.FromString(descriptor_pool.Default().FindFileByName(name).serialized_pb)
    except KeyError:
        raise ValueError(f"it imports {name}, which is not among its references") from None


def _parse_file(name: str, text: str) -> Any:
    try:
        file = FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except ValueError:
        file = _parse_text(name, text)
    file.name = name
    return file


def _parse_text(name: str, text: str) -> Any:
    """The messages are sound even if we can't read this, so they wait."""
    try:
        file = parse_proto(text)
        if name == _MAIN_FILE and not file.message_type:
            raise ValueError("it has no message")
    except (ValueError, IndexError) as error:
        raise RegistryUnavailableError(
            f"its text is beyond pairstream ({quoted(str(error), 80)}), so the Schema Registry must support "
            "format=serialized for it. --skip-schema-id skips its messages"
        ) from None
    return file


def _head(payload: bytes) -> bytes:
    """The bytes of its message indexes. A zero stands for the file's first message."""
    return payload[: _message_indexes(payload)[1]] if payload[0] else b"\0"


def _message_indexes(payload: bytes) -> tuple[tuple[int, ...], int]:
    """Read which of the file's messages this is: a count, then a position at each level of nesting."""
    count, at = _zigzag(payload, 0)
    indexes = []
    for _ in range(count):
        index, at = _zigzag(payload, at)
        indexes.append(index)
    return tuple(indexes) or (0,), at


def _zigzag(payload: bytes, start: int) -> tuple[int, int]:
    value = 0
    for place, byte in enumerate(payload[start : start + _MAX_VARINT_BYTES]):
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            if value % 2:
                break
            return value // 2, start + place + 1
    raise DecodeError("a message index is cut off or negative")


def _only_plain_key(message_type: Any, wanted: Wanted) -> str | None:
    """The one field that is wanted, if the library's value for it needs no change."""
    if message_type is None or message_type.file.name == _WRAPPERS_FILE:
        return None
    match [message_type.fields_by_name[name] for name in wanted.among(message_type.fields_by_name)]:
        case [field] if not (field.has_presence or field.is_repeated or field.enum_type):
            return str(field.name)
    return None


class _Builder:
    """Builds the documents of many messages a field at a time, so that Python's own loops do the work.

    They keep the .proto's field names, and the defaults that the wire leaves out: 0 is a valid item.
    """

    def __init__(self, size: int) -> None:
        self._room = _SPARE_VALUES + _VALUES_PER_BYTE * size

    def documents(self, messages: list[Any], wanted: Wanted) -> list[object]:
        if not messages:
            return []
        fields = messages[0].DESCRIPTOR.fields_by_name
        chosen = wanted.among(fields)
        names = chosen or tuple(fields)
        self._room -= len(messages) * (len(names) + 1)
        if self._room < 0:
            detail = f"the payload stands for over {_VALUES_PER_BYTE} values a byte, most of them unset"
            raise BadTransactionError("invalid_protobuf", detail)
        columns = [
            self._column(messages, fields[name], wanted.fields[name] if chosen else _WHOLE) for name in names
        ]
        if chosen and ENVELOPE_KEYS.isdisjoint(chosen):
            return list(map(struct_with(chosen), *columns))
        rows = zip(*columns, strict=True) if columns else repeat((), len(messages))
        return list(map(dict, map(zip, repeat(names), rows)))

    def _column(self, messages: list[Any], field: Any, wanted: Wanted) -> list[Any]:
        values = list(map(attrgetter(field.name), messages))
        if field.message_type is not None and field.message_type.GetOptions().map_entry:
            inner = chain.from_iterable(map(methodcaller("values"), values))
            plain = iter(self._plain(inner, field.message_type.fields_by_name["value"], _WHOLE))
            return [dict(zip(map(str, keys), plain, strict=False)) for keys in values]
        if field.is_repeated:
            of_elements = _WHOLE if wanted.is_whole or wanted.fields else wanted.elements or _WHOLE
            if wanted.lists_lines and (key := _only_plain_key(field.message_type, of_elements)):
                line, of_line = struct_with((key,)), attrgetter(key)
                return [[line(OfEachLine(map(of_line, lines[:])))] for lines in values]
            # Slicing is much quicker than iterating.
            lists = list(map(itemgetter(slice(None)), values))
            plain = iter(self._plain(chain.from_iterable(lists), field, of_elements))
            return list(map(list, map(islice, repeat(plain), map(len, lists))))
        if not field.has_presence:
            return self._plain(values, field, wanted)
        are_set = list(map(methodcaller("HasField", field.name), messages))
        plain = iter(self._plain(compress(values, are_set), field, wanted))
        return [next(plain) if is_set else None for is_set in are_set]

    def _plain(self, values: Iterable[Any], field: Any, wanted: Wanted) -> list[Any]:
        if field.enum_type is not None:
            names = {number: value.name for number, value in field.enum_type.values_by_number.items()}
            return [names.get(number, number) for number in values]
        if field.message_type is None:
            return list(values)
        if field.message_type.file.name == _WRAPPERS_FILE:
            return list(map(attrgetter("value"), values))
        return self.documents(list(values), wanted)
