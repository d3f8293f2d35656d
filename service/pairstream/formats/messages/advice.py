"""Signs that messages are being misread although none of them is bad."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pairstream.common.arrays import Longs
from pairstream.common.baskets import Baskets
from pairstream.common.settings import format_duration
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.formats.documents.envelopes import INSERT
from pairstream.formats.documents.misreads import Misreads
from pairstream.formats.documents.repeated_ids import RepeatedIds
from pairstream.formats.messages.parser import MessageParser
from pairstream.formats.messages.shared_ids import SharedIds
from pairstream.reading.json_values import opened
from pairstream.reading.messages.formats import is_plain_line
from pairstream.reading.messages.records import Record
from pairstream.reading.outcomes import RegistryUnavailableError, Skip
from pairstream.reading.single_items import SingleItems

ENOUGH = 20
# A run of messages is looked at closely at the start, and again after each period.
_RUN_MESSAGES = 1000
_PERIOD_MESSAGES = 1_000_000
_RECENT_TRANSACTIONS = 10_000
_YEAR_1980_MS = 315_532_800_000
_SEPARATORS = {";": "';'", "|": "'|'", "\t": "tab", ",": "','", " ": "space"}


class Advisor:
    def __init__(self, parser: MessageParser) -> None:
        self._parser = parser
        self._misreads = Misreads(parser.selection, ENOUGH, "message", parser.cancels)
        self._repeats = RepeatedIds(parser.key_steps)
        self._shared_ids = SharedIds(parser.id_steps, ENOUGH)
        self._singles = SingleItems(ENOUGH, _RECENT_TRANSACTIONS)
        self._single_names: list[str] = []
        self._reads_lines = False
        self._lines = 0
        self._other_separators: Counter[str] = Counter()
        self._in_period = 0
        self._filtered = 0
        self._has_passed = False
        self._dated = 0
        self._newest_time = 0

    @property
    def warning(self) -> str | None:
        if warning := self._misreads.warning or self._shared_ids.warning:
            return warning
        if self._filtered >= ENOUGH and not self._has_passed:
            return "--where has left out every message so far: check its values, which are case-sensitive"
        if self._dated >= ENOUGH and self._newest_time < _YEAR_1980_MS:
            return (
                f"every time at --time-path {self._parser.settings.time_path} is before 1980: "
                "a number there must count seconds, milliseconds or microseconds since 1970"
            )
        return (
            self._singles.warning(self._likely_fix())
            or self._about_lines()
            or self._repeats.warning("message", "set --id-path {path}")
        )

    def note_messages(
        self,
        values: list[bytes | None],
        records: Sequence[Record] | None,
        skips: list[Skip],
        has_passed: bool,
    ) -> None:
        if values and values[-1]:
            self._reads_lines = is_plain_line(values[-1])
        self._has_passed |= has_passed
        if not self._has_passed:
            self._filtered += sum(skip.reason == "filtered" for skip in skips)
        if self._in_period >= _PERIOD_MESSAGES:
            self._in_period = 0
            self._lines = 0
            self._other_separators.clear()
            self._repeats.start_run()
        in_run = min(max(_RUN_MESSAGES - self._in_period, 0), len(values))
        self._in_period += len(values)
        later = (
            range(in_run, len(values), max(1, len(values) // ENOUGH)) if self._misreads.has_suspects else ()
        )
        for at in (*range(in_run), *later):
            with suppress(BadTransactionError, RegistryUnavailableError):
                self._look_at(values[at], records[at] if records else None, is_in_run=at < in_run)

    def note_times(self, times: Longs) -> None:
        if self._parser.time_steps and self._newest_time < _YEAR_1980_MS:
            self._dated += int(np.count_nonzero(times >= 0))
            self._newest_time = int(times.max(initial=self._newest_time))

    def note_lines(self, lines: int, moved: int) -> None:
        self._shared_ids.note_lines(lines, moved)

    def note_transactions(self, baskets: Baskets) -> None:
        singles = self._singles.note(baskets)
        if self._singles.are_nearly_all:
            for item in baskets.basket_start[singles[-ENOUGH:]]:
                name = baskets.text[baskets.item_start[item] : baskets.item_stop[item]]
                self._single_names.append(name.tobytes().decode())
            del self._single_names[:-ENOUGH]

    def _look_at(self, value: bytes | None, record: Record | None, is_in_run: bool) -> None:
        selection = self._parser.selection
        document = self._parser.document(value, record)
        if value is None or document.is_tombstone:
            return
        if is_in_run and isinstance(document.row, list) and is_plain_line(value):
            self._note_line(document.row)
        elements = selection.elements(document)
        self._shared_ids.see(elements)
        for element in elements:
            if element.operation not in (None, INSERT):
                continue
            self._misreads.see(element)
            if is_in_run and not self._parser.id_steps and selection.passes(element):
                self._repeats.see(element.row, selection.values(element))

    def _note_line(self, fields: list[str]) -> None:
        """A mark that is in every item, as in `gin|2,tonic|1`, is part of the names."""
        self._lines += 1
        for mark in "\t;|":
            holders = sum(mark in field.strip() for field in fields)
            if holders and (mark == "\t" or holders < len(fields) or len(fields) == 1):
                self._other_separators[mark] += 1

    def _about_lines(self) -> str | None:
        if self._parser.settings.separator is None and self._lines >= ENOUGH:
            for mark, lines in self._other_separators.most_common(1):
                if lines > self._lines / 4:
                    return (
                        f"lines are cut at commas, but many hold {quoted(mark)}: if that stands between "
                        f"the items, set --separator {_SEPARATORS[mark]}; if not, set --separator ','"
                    )
        return None

    def _likely_fix(self) -> str:
        settings = self._parser.settings
        if settings.group_by is not None:
            return (
                f"check that the lines of one transaction share their --group-by {settings.group_by}, "
                f"and come within --group-gap {format_duration(settings.group_gap)} of each other"
            )
        names = self._single_names
        # Cutting these at a separator would leave brackets and quotes in the items.
        bracketed = [name for name in names if name[0] + name[-1] in ("[]", "{}")]
        if len(bracketed) > len(names) / 2:
            is_json = not isinstance(opened(bracketed[0]), str)
            fix = "let --items-path go on into it" if is_json else "have the producer write it as JSON"
            return f"items look like {quoted(bracketed[0])}, which is a list or an object in text: {fix}"
        holders = Counter(mark for name in names for mark in _SEPARATORS if mark in name)
        for mark, spelling in _SEPARATORS.items():
            # In a JSON field, a space is more likely part of a name.
            if holders[mark] > len(names) / 2 and (mark != " " or self._reads_lines):
                example = quoted(next(name for name in names if mark in name))
                path = "" if self._reads_lines or settings.items_path else " with --items-path"
                return f"items look like {example}, so try --separator {spelling}{path}"
        grouping = "if each message is one line of an order, gather them with --group-by"
        return f"{grouping}; if it holds several items, set --separator"
