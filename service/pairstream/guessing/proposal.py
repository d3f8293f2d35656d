"""Puts the guesses in order, each building on those before it, and tries the result on the sample."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from pairstream.common.settings import flag
from pairstream.errors import BadTransactionError, SettingsError
from pairstream.formats.documents.selection import Selection
from pairstream.guessing.choices import Choice, Ranking
from pairstream.guessing.fields import Field
from pairstream.guessing.guesses import kinds, order_lines
from pairstream.guessing.guesses.batches import choose_each
from pairstream.guessing.guesses.cancellations import choose_cancellations
from pairstream.guessing.guesses.ids import choose_order_id
from pairstream.guessing.guesses.items import (
    LEAST_SCORE,
    choose_item_filter,
    choose_items,
    is_named_item,
    no_items,
    rank_items,
)
from pairstream.guessing.guesses.separators import choose_separator
from pairstream.guessing.guesses.times import choose_time
from pairstream.guessing.sample import Sampled, Trial, try_settings, value_of
from pairstream.guessing.table import Table
from pairstream.reading.json_values import utf8_text
from pairstream.reading.messages.formats import content, is_document
from pairstream.reading.messages.settings import MessageSettings

_ENOUGH_MESSAGES = 20
_REPEATABLE = ("where", "item_where", "cancel_where")


class Proposal(NamedTuple):
    """`trial` has the proposed settings. `notes` are doubts about the whole."""

    choices: list[Choice]
    trial: Trial
    notes: list[str]


def propose(messages: Sequence[Sampled], given: MessageSettings) -> Proposal:
    """Keep the flags that were given and add the rest, unless only other flags find any transaction."""
    kept = given.model_fields_set & given.meaning().keys()
    proposal = _proposal(messages, given)
    if not kept:
        return proposal
    unrelated = {name: getattr(given, name) for name in given.model_fields_set - kept}
    unaided = _proposal(messages, MessageSettings.parse(**unrelated))
    if unaided.trial.transactions and not proposal.trial.transactions:
        unaided.notes.append("Your message flags find no transaction, so the proposal sets them aside.")
        return unaided
    for name in sorted(kept):
        ours = unaided.trial.settings.meaning()[name]
        if ours and ours != given.meaning()[name] and name != "group_gap":
            values = ours if isinstance(ours, list) else [ours]
            proposal.notes.append(f"Your {flag(name)} is kept. The sample suggests {', '.join(values)}.")
    return proposal


def _proposal(messages: Sequence[Sampled], given: MessageSettings) -> Proposal:
    guesser = _Guesser(messages, given)
    guesser.guess()
    order = list(MessageSettings.model_fields)
    choices = sorted(guesser.choices, key=lambda choice: order.index(choice.setting))
    notes = []
    if len(messages) < _ENOUGH_MESSAGES:
        notes.append("The sample is small, so this rests on the fields' names more than on their values.")
    return Proposal(choices, try_settings(messages, guesser.settings), notes)


class _Guesser:
    def __init__(self, messages: Sequence[Sampled], given: MessageSettings) -> None:
        self.settings = given
        self.choices: list[Choice] = []
        self._messages = messages
        self._given_settings = given
        self._given = given.model_fields_set

    def guess(self) -> None:
        table = self._find_rows()
        self._adopt(kinds.choose_purchases(table))
        items = self._likely_items(self._passing(table))
        if items is None:
            self._adopt(no_items(table))
            return
        if not self.settings.where:
            self._adopt(kinds.choose_kinds_with_items(table, items))
        self._adopt(kinds.choose_real_orders(table))
        orders = self._passing(table)
        items = self._likely_items(orders) or orders.items(self.settings)
        if items.is_list:
            # A ping or a bare cancellation says nothing of what an order always has.
            with_lines = [row for row, lines in enumerate(items.values) if lines]
            orders = orders.take(with_lines)
            items = items.take(with_lines)
        self._find_ids(table, orders, items)
        is_guess = "items_path" not in self._given and not is_named_item(items)
        if is_guess and not items.is_list and self.settings.group_by is None:
            self.choices.clear()
            self.settings = self._given_settings
            self._adopt(no_items(table))
            return
        self._settle_items(orders)
        self._adopt(choose_item_filter(orders, orders.items(self.settings)))
        if self.settings.id_path is not None:
            ids = table.single(self.settings.id_path)
            self._adopt(choose_cancellations(table, ids, table.items(self.settings)))
        self._find_times(orders)

    def _find_rows(self) -> Table:
        lines = _plain_lines(self._messages, self.settings)
        if len(lines) > len(self._messages) / 2:
            self._adopt(choose_separator(lines))
        table = Table.of(self._messages, self.settings)
        items = self._likely_items(table)
        if items is not None and self.settings.each is None:
            self._adopt(choose_each(table, items))
            if self.settings.each is not None:
                return Table.of(self._messages, self.settings)
        return table

    def _find_ids(self, table: Table, orders: Table, items: Field) -> None:
        if not items.is_list or order_lines.are_lines_in_lists(orders, items):
            self._adopt(order_lines.choose_group(orders, items))
        if self.settings.group_by is not None:
            self._adopt(order_lines.choose_line_id(orders, items, orders.single(self.settings.group_by)))
        elif items.is_list:
            # What `test!=true` leaves out is still an order, and not another kind of event.
            of_kind = [one for one in Selection(where=self.settings.where).conditions if not one.negated]
            others = table.where(lambda row: not all(one.allows(row.value(one.steps)) for one in of_kind))
            self._adopt(choose_order_id(orders, others, items))

    def _settle_items(self, orders: Table) -> None:
        """With one row for each id, a line's own id no longer recurs as a product does."""
        if self.settings.id_path is not None:
            ids = orders.single(self.settings.id_path)
            superseded = {earlier for earlier, _ in ids.repeats()}
            orders = orders.take([row for row in range(len(orders.rows)) if row not in superseded])
        if "items_path" not in self._given and (ranking := self._rank_items(orders)):
            for choice in choose_items(ranking):
                self._adopt(choice)

    def _find_times(self, orders: Table) -> None:
        edits = None
        if self.settings.id_path is not None:
            pairs = orders.single(self.settings.id_path).repeats()
            items = orders.items(self.settings).labels
            cancels = [Selection(where=[test]) for test in self.settings.cancel_where]
            ended = [any(one.passes(row.document) for one in cancels) for row in orders.rows]
            edits = [(a, b) for a, b in pairs if items[a] != items[b] or ended[a] != ended[b]]
        self._adopt(choose_time(orders, edits))
        is_kept_for_good = orders.is_change_log and self.settings.id_path is not None
        if self.settings.group_by is not None and not is_kept_for_good:
            clock = orders.single(self.settings.time_path) if self.settings.time_path else None
            group = orders.single(self.settings.group_by)
            self._adopt(order_lines.choose_gap(orders, group, clock, self.settings.group_gap))

    def _likely_items(self, table: Table) -> Field | None:
        if "items_path" in self._given:
            return table.items(self.settings)
        ranking = self._rank_items(table)
        return ranking[0][1] if ranking and ranking[0][0] >= LEAST_SCORE else None

    def _rank_items(self, table: Table) -> Ranking:
        taken = (self.settings.group_by, self.settings.id_path)
        return [(score, field) for score, field in rank_items(table) if field.path not in taken]

    def _passing(self, table: Table) -> Table:
        return table.where(Selection(where=self.settings.where).passes)

    def _adopt(self, choice: Choice) -> None:
        if choice.setting in self._given or not (choice.values or choice.doubt):
            return
        if choice.values:
            values = {name: getattr(self.settings, name) for name in self.settings.model_fields_set}
            is_repeatable = choice.setting in _REPEATABLE
            earlier = values.get(choice.setting, ())
            values[choice.setting] = (*earlier, *choice.values) if is_repeatable else choice.values[0]
            try:
                self.settings = MessageSettings.parse(**values)
            except SettingsError as error:
                choice = Choice(choice.setting, (), "", f"it clashes with yours: {error}", choice.values)
        self.choices.append(choice)


def _plain_lines(messages: Sequence[Sampled], settings: MessageSettings) -> list[str]:
    lines = []
    for message in messages:
        with suppress(BadTransactionError):
            data = content(value_of(message, settings) or b"")
            if not is_document(data):
                lines.append(utf8_text(data))
    return lines
