"""From an Avro schema to the program that rewrites its messages. Only the fields that are wanted are kept."""

import json
from collections.abc import Set
from typing import Any

import numpy as np

from pairstream.formats.messages.scanner.transcoding import program
from pairstream.formats.messages.scanner.transcoding.program import ARGUMENT, JUMP, MOST_SCALE, Program
from pairstream.reading.messages.schemas.avro import DECIMAL_TYPE, TYPE_KEY, UUID_TYPE, AvroDecoder

# A named type is written out wherever it is used. These limits also stop one that is recursive.
_MOST_STEPS = 50_000
_MOST_DEPTH = 48

_PRIMITIVES = {
    "boolean": (program.BOOLEAN, 1),
    "int": (program.LONG, 0),
    "long": (program.LONG, 0),
    "float": (program.FLOAT, 4),
    "double": (program.DOUBLE, 8),
    "string": (program.STRING, 0),
    "bytes": (program.BYTES, 0),
}


class _UnsupportedError(Exception):
    pass


def avro_program(decoder: AvroDecoder, keys: Set[str] | None) -> Program | None:
    """Keep the fields named in `keys`, or all. Return None for a schema that only the decoder can read."""
    builder = _Builder(decoder.named, keys)
    try:
        builder.add(decoder.top, is_kept=True, depth=0)
        builder.step(program.END)
    except _UnsupportedError:
        return None
    return Program(np.array(builder.steps, np.int64), np.frombuffer(builder.words, np.uint8))


class _Builder:
    def __init__(self, named: dict[str, Any], keys: Set[str] | None) -> None:
        self.steps: list[list[int]] = []
        self.words = bytearray()
        self._named = named
        self._keys = keys
        self._work = 0

    def step(self, action: int, is_kept: bool = False, argument: int = 0, scale: int = 0) -> list[int]:
        """Its text is all that has been written since the step before."""
        start = self.steps[-1][program.TEXT_STOP] if self.steps else 0
        self.steps.append([start, len(self.words), action, is_kept, argument, scale])
        return self.steps[-1]

    def add(self, schema: Any, is_kept: bool, depth: int, is_tagged: bool = False) -> None:
        self._work += 1
        if depth > _MOST_DEPTH or self._work + len(self.steps) > _MOST_STEPS:
            raise _UnsupportedError
        if isinstance(schema, list):
            self._add_union(schema, is_kept, depth)
            return
        if isinstance(schema, str):
            is_primitive = schema == "null" or schema in _PRIMITIVES
            schema = {"type": schema} if is_primitive else self._named[schema]
        kind = schema["type"]
        if kind == "null":
            self._write("null", is_kept)
        elif kind in ("record", "error"):
            self._add_record(schema, is_kept, depth, is_tagged and kind == "record")
        elif kind in ("array", "map"):
            self._add_collection(schema, is_kept, depth)
        elif kind == "enum":
            self._add_enum(schema["symbols"], is_kept)
        else:
            self._add_scalar(schema, is_kept)

    def _write(self, text: str, is_kept: bool) -> None:
        if is_kept:
            self.words += text.encode()

    def _add_record(self, schema: dict[str, Any], is_kept: bool, depth: int, is_tagged: bool) -> None:
        self._write("{", is_kept)
        comma = ""
        for field in schema["fields"]:
            name = _quoted(field["name"])
            is_wanted = is_kept and (self._keys is None or field["name"] in self._keys)
            if is_wanted:
                self._write(f"{comma}{name}:", is_kept)
                comma = ","
            self.add(field["type"], is_wanted, depth + 1)
        if is_tagged:
            self._write(f"{comma}{_quoted(TYPE_KEY)}:{_quoted(schema['name'])}", is_kept)
        self._write("}", is_kept)

    def _add_collection(self, schema: dict[str, Any], is_kept: bool, depth: int) -> None:
        is_map = schema["type"] == "map"
        self._write("{" if is_map else "[", is_kept)
        # The bracket gets a step of its own, outside the loop.
        loop = len(self.steps) + 1
        self.step(JUMP, argument=loop)
        next_element = self.step(program.NEXT_ELEMENT)
        if is_map:
            self.step(program.STRING, is_kept)
            self._write(":", is_kept)
        self.add(schema["values" if is_map else "items"], is_kept, depth + 1)
        self._write(",", is_kept)
        self.step(JUMP, argument=loop)
        next_element[ARGUMENT] = len(self.steps)
        self.step(program.DROP_COMMA, is_kept)
        self._write("}" if is_map else "]", is_kept)

    def _add_union(self, branches: list[Any], is_kept: bool, depth: int) -> None:
        self.step(program.CHOICE, argument=len(branches))
        entries = [self.step(JUMP) for _ in branches]
        exits = []
        for entry, branch in zip(entries, branches, strict=True):
            entry[ARGUMENT] = len(self.steps)
            self.add(branch, is_kept, depth + 1, is_tagged=depth == 0)
            exits.append(self.step(JUMP))
        for jump in exits:
            jump[ARGUMENT] = len(self.steps)

    def _add_enum(self, symbols: list[str], is_kept: bool) -> None:
        self.step(program.CHOICE, argument=len(symbols))
        end = len(self.steps) + len(symbols)
        for symbol in symbols:
            self._write(_quoted(symbol), is_kept)
            self.step(JUMP, argument=end)

    def _add_scalar(self, schema: dict[str, Any], is_kept: bool) -> None:
        kind = schema["type"]
        if kind == "fixed":
            action, size = program.FIXED, _whole(schema["size"], 2**31)
        elif isinstance(kind, str) and kind in _PRIMITIVES:
            action, size = _PRIMITIVES[kind]
        else:
            raise _UnsupportedError
        scale = 0
        if schema.get("logicalType") == DECIMAL_TYPE and kind in ("fixed", "bytes"):
            action = program.FIXED_DECIMAL if kind == "fixed" else program.DECIMAL
            scale = _whole(schema.get("scale", 0), 1000)
            if scale > MOST_SCALE:
                action = program.FIXED if kind == "fixed" else program.BYTES
        elif schema.get("logicalType") == UUID_TYPE and kind == "fixed":
            action = program.UUID
        self.step(action, is_kept, size, scale)


def _whole(number: object, most: int) -> int:
    if type(number) is not int or not 0 <= number <= most:
        raise _UnsupportedError
    return number


def _quoted(name: object) -> str:
    if not isinstance(name, str):
        raise _UnsupportedError
    return json.dumps(name)
