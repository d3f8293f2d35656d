"""Each transaction's time, from a column or a path."""

import time
from datetime import UTC, date, datetime
from functools import lru_cache

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.formats.files.cells.values import MAYBE_MISSING, MISSING, cell_text, unguarded
from pairstream.formats.files.report import Report
from pairstream.reading.times import parse_time

UNDATED = -1
_BLANK = (MISSING | MAYBE_MISSING | {"", "NaT"}) - {"0", "0.0"}
_YEAR_MS = 365 * 86_400_000


class RowTimes:
    """Rows stream by singly. A reader calls `read` for each, and the packer `keep` for those it packs."""

    def __init__(self, column: str, time_format: str | None, max_skew: float) -> None:
        self.column = column
        self.current = UNDATED
        """The time of the row or transaction at hand, in milliseconds since 1970."""
        self._format = time_format
        self._max_skew = max_skew
        self._kept: list[int] = []
        self._extremes: list[int] = []
        # The lines of an order repeat their time.
        self._parse_text = lru_cache(maxsize=1024)(self._parsed)

    def read(self, value: object) -> None:
        """Raise BadTransactionError for a row that is to be left out."""
        text = "" if value is None else unguarded(cell_text(value))
        if text in _BLANK:
            self.current = UNDATED
            return
        is_typed = isinstance(value, dict | date)
        parsed = (
            parse_time(value if isinstance(value, dict) else text) if is_typed else self._parse_text(text)
        )
        if parsed is None:
            expected = (
                "ISO 8601 or a number since 1970; describe another form with --time-format, as in '%d/%m/%Y'"
                if self._format is None
                else f"a time since 1970 in the form {quoted(self._format)}"
            )
            raise BadTransactionError("invalid_timestamp", f"the time {quoted(text)} is not {expected}")
        if parsed > (time.time() + self._max_skew) * 1000:
            detail = f"the time {quoted(text)} is in the future; a time with no zone is read as UTC"
            raise BadTransactionError("future_timestamp", detail)
        self.current = parsed

    def keep(self, line: int, report: Report) -> bool:
        """False, and reported, if the transaction at hand has no time."""
        if self.current == UNDATED:
            report.skip(line, "no_timestamp", f"--time-column {quoted(self.column)} has no value")
            return False
        self._kept.append(self.current)
        return True

    def take(self) -> Longs:
        """The times kept since the last call."""
        both = self._kept + self._extremes
        self._extremes = [min(both), max(both)] if both else []
        times = np.array(self._kept, np.int64)
        self._kept.clear()
        return times

    def describe(self, report: Report) -> None:
        first, last = (f"{datetime.fromtimestamp(one / 1000, UTC):%Y-%m-%d %H:%M}" for one in self._extremes)
        report.facts["Times"] = f"{quoted(self.column)}, from {first} to {last} UTC"
        if self._extremes[-1] < _YEAR_MS:
            report.warnings.append(
                "every time is in 1970, because a number is read as seconds; if these count days, as a "
                "spreadsheet's do, format them as dates"
            )

    def _parsed(self, text: str) -> int | None:
        if self._format is None:
            return parse_time(text)
        try:
            return parse_time(datetime.strptime(text, self._format).isoformat())
        except ValueError:
            return None
