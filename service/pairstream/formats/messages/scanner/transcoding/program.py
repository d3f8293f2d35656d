"""A schema, laid out as steps that rewrite its binary messages as JSON."""

from typing import NamedTuple

from pairstream.common.arrays import Bytes, Longs

# Columns of `steps`. A step writes its own text, and then acts. A value that isn't kept is only checked.
TEXT_START, TEXT_STOP, ACTION, IS_KEPT, ARGUMENT, SCALE = range(6)

# These read nothing. JUMP goes to step ARGUMENT, and DROP_COMMA takes back the one after a last element.
END, JUMP, DROP_COMMA = range(3)
# These read ARGUMENT bytes.
FIXED, FIXED_DECIMAL, UUID, BOOLEAN, FLOAT, DOUBLE = range(3, 9)
# These read a length, and then that many bytes.
BYTES, DECIMAL, STRING = range(9, 12)
# These read a number. CHOICE goes to that one of the ARGUMENT steps that follow it.
# NEXT_ELEMENT reads one only between blocks, and goes to step ARGUMENT after the last.
LONG, CHOICE, NEXT_ELEMENT = range(12, 15)

MOST_SCALE = 18


class Program(NamedTuple):
    steps: Longs
    words: Bytes
