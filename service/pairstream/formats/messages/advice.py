"""Signs that messages are being misread although none of them is bad."""

from collections import Counter

from pairstream.common.baskets import Baskets
from pairstream.common.settings import format_duration
from pairstream.errors import BadTransactionError
from pairstream.formats.documents.json_values import quoted
from pairstream.formats.documents.paths import Steps, format_path
from pairstream.formats.messages.outcomes import RegistryUnavailableError, Skip
from pairstream.formats.messages.parser import MessageParser
from pairstream.formats.messages.wire_formats import is_document
from pairstream.formats.single_items import SingleItems

ENOUGH = 20
_RECENT_TRANSACTIONS = 10_000
_SEPARATORS = {";": "';'", "|": "'|'", "\t": "tab", ",": "','", " ": "space"}


class Advisor:
    def __init__(self, parser: MessageParser) -> None:
        self._parser = parser
        self._singles = SingleItems(ENOUGH, _RECENT_TRANSACTIONS)
        self._single_names: list[str] = []
        self._reads_lines = False
        self._filtered = 0
        self._has_passed = False
        self._sampled = 0
        self._never_met: dict[Steps, str] = {condition.steps: "" for condition in parser.conditions}

    @property
    def warning(self) -> str | None:
        if self._sampled >= ENOUGH and self._never_met:
            steps, instead = next(iter(self._never_met.items()))
            return f"--where looks at {format_path(steps)}, which no sampled message has: {instead}"
        if self._filtered >= ENOUGH and not self._has_passed:
            return "--where has left out every message so far: check its values, which are case-sensitive"
        return self._singles.warning(self._likely_fix())

    def note_messages(self, values: list[bytes | None], skips: list[Skip]) -> None:
        if values and values[-1]:
            self._reads_lines = not is_document(values[-1])
        self._has_passed |= len(skips) < len(values)
        if not self._has_passed:
            self._filtered += sum(skip.reason == "filtered" for skip in skips)
        for value in values[:: max(1, len(values) // ENOUGH)] if self._never_met else ():
            try:
                absent = self._parser.absent_conditions(value)
            except (BadTransactionError, RegistryUnavailableError):
                continue
            self._sampled += 1
            self._never_met = {steps: absent[steps] for steps in self._never_met if steps in absent}

    def note_transactions(self, baskets: Baskets) -> None:
        singles = self._singles.note(baskets)
        if self._singles.are_nearly_all:
            for item in baskets.basket_start[singles[-ENOUGH:]]:
                name = baskets.text[baskets.item_start[item] : baskets.item_stop[item]]
                self._single_names.append(name.tobytes().decode())
            del self._single_names[:-ENOUGH]

    def _likely_fix(self) -> str:
        settings = self._parser.settings
        if settings.group_by is not None:
            return (
                f"check that the lines of one transaction share their --group-by {settings.group_by}, "
                f"and come within --group-gap {format_duration(settings.group_gap)} of each other"
            )
        grouping = "if each message is one line of an order, gather them with --group-by"
        names = self._single_names
        holders = Counter(mark for name in names for mark in _SEPARATORS if mark in name)
        for mark, spelling in _SEPARATORS.items():
            # In a JSON field, a space is more likely part of a name.
            if holders[mark] > len(names) / 2 and (mark != " " or self._reads_lines):
                example = quoted(next(name for name in names if mark in name))
                path = "" if self._reads_lines or settings.items_path else " with --items-path"
                return f"items look like {example}, so try --separator {spelling}{path}"
        return f"{grouping}; if it holds several items, set --separator"
