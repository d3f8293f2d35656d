"""Plain lines of items, such as `milk,bread`."""

import csv
import re

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError

_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f]")


def split_line(line: str, separator: str) -> list[str]:
    """Split a trimmed line, or raise BadTransactionError. An item in double quotes may hold the separator.

    >>> split_line('milk, "salt, fine",7" plate', ",")
    ['milk', 'salt, fine', '7" plate']
    """
    if separator == "\n":
        line = line.replace("\r\n", "\n")
    control = _CONTROL.search(line.replace(separator, ""))
    if control is not None:
        what = "has several lines" if control[0] in "\r\n" else "is binary data, not text"
        raise BadTransactionError("invalid_line", f"the message {what}: {quoted(line)}")
    fields = line.split(separator)
    can_quote = '"' in line and len(separator) == 1 and separator not in "\r\n"
    if not can_quote or not any(field.lstrip(" ").startswith('"') for field in fields):
        return fields
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise BadTransactionError("invalid_line", f"the quotes don't enclose items: {quoted(line)}") from None
