"""Notice a number that is two items because it is written both as `10` and as `10.0`."""

import re

from pairstream.common.text import quoted
from pairstream.formats.files.report import Report

_WHOLE_NUMBER = re.compile(r"(-?\d{1,30})(?:\.0{1,20})?").fullmatch
_REMEMBERED = 1 << 15


class Spellings:
    """Warns once. Each form has its own room, so that many plain codes can't crowd out a `10.0`."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._plain: dict[str, str] = {}
        self._decimal: dict[str, str] = {}
        self._has_warned = False

    def see(self, name: str) -> None:
        if self._has_warned or name in self._plain or not (found := _WHOLE_NUMBER(name)):
            return
        number = found[1]
        other = self._decimal.get(number) or self._plain.get(number)
        if other is not None and other != name:
            self._has_warned = True
            self._report.warnings.append(
                f"{quoted(other)} and {quoted(name)} were read as two items; "
                "if they are one, write such numbers one way throughout"
            )
        seen = self._plain if name == number else self._decimal
        if len(seen) < _REMEMBERED:
            seen[number] = name
