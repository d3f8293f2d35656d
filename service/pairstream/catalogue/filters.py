"""Tests `where` conditions on a catalogue's values, which are all stored as text."""

import difflib
import re
from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from pairstream.catalogue.table import Column, unpacked
from pairstream.common.arrays import Flags
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError, SettingsError
from pairstream.formats.documents.paths import value_at
from pairstream.formats.files.cells.column_names import plain
from pairstream.formats.files.report import listed_texts
from pairstream.reading.conditions import Condition, parse_conditions
from pairstream.reading.json_values import parse_json
from pairstream.reading.paths import Steps

_AMOUNT = re.compile(r"(?:[$€£¥₹]\s?)?(-?[0-9][-+0-9.,'’\seE]{0,40}?)\s?(?:[$€£¥₹]|[A-Z]{3})?")
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,3})?")
# 4,50 and 1.250,50 and 1,250.50. In 1,250 the comma could be either, so that stays text.
_WITH_CENTS = re.compile(r"(-?[0-9]+(?:[.,'’\s][0-9]{3})*)[.,]([0-9]{1,2})")
_TRUTHS = {"True": True, "TRUE": True, "False": False, "FALSE": False}


class Filter(NamedTuple):
    """A condition on an attribute or, by `inner_steps`, on a part of one that holds JSON."""

    attribute: str
    inner_steps: Steps
    condition: Condition

    def passing(self, column: Column) -> Flags:
        """For each of the column's codes, so that each distinct value is tested once."""
        return np.array([self.condition.allows(None), *map(self._allows, unpacked(column.values))])

    def _allows(self, text: str) -> bool:
        values = self._readings(text)
        # `tags=vegan` asks that one of a list's elements be so, and `tags!=vegan` that none be.
        return (all if self.condition.negated else any)(map(self.condition.allows, values))

    def _readings(self, text: str) -> list[object]:
        if self.inner_steps or text.startswith("["):
            try:
                value = value_at(parse_json(text.encode()), self.inner_steps)
            except BadTransactionError:
                return [None if self.inner_steps else text]
            return (value or [None]) if isinstance(value, list) else [value]
        if text in _TRUTHS:
            return [text, _TRUTHS[text]]
        number = _number_in(text)
        return [text] if number is None else [text, number]


def _number_in(text: str) -> Decimal | None:
    """Spreadsheets save a price as it is shown. Digits alone may be a code, in which 007 is not 7."""
    amount = None if text.isdecimal() else _AMOUNT.fullmatch(text)
    if amount is None:
        return None
    if _PLAIN.fullmatch(amount[1]):
        return Decimal(amount[1])
    parts = _WITH_CENTS.fullmatch(amount[1])
    return Decimal(f"{re.sub('[^-0-9]', '', parts[1])}.{parts[2]}") if parts else None


def parse_filters(texts: Iterable[str], attributes: Collection[str]) -> list[Filter]:
    """Raises SettingsError for bad syntax, and for an attribute that the catalogue doesn't have."""
    try:
        return [_filter(condition, attributes) for condition in parse_conditions(texts)]
    except (SettingsError, BadTransactionError) as error:
        raise SettingsError(f"--where: {error}") from None


def _filter(condition: Condition, attributes: Collection[str]) -> Filter:
    keys = [step if isinstance(step, str) else "*" for step in condition.steps]
    # A column may have a dot in its name, as a flattened export's do.
    for length in range(len(keys), 0, -1):
        wanted = ".".join(keys[:length])
        alike = [one for one in attributes if plain(one) and plain(one) == plain(wanted)]
        if wanted in attributes or len(alike) == 1:
            return Filter(wanted if wanted in attributes else alike[0], condition.steps[length:], condition)
    wanted = ".".join(keys)
    nearest = difflib.get_close_matches(wanted[:100], attributes, 1)
    advice = (
        f"did you mean {quoted(nearest[0])}?"
        if nearest
        else f"it has {listed_texts([*attributes]) or 'none'}"
    )
    raise SettingsError(f"the catalogue has no attribute {quoted(wanted)}; {advice}")
