"""Whether a message holds several transactions, or one order in several parts such as shipments."""

from pairstream.guessing import path_names as names
from pairstream.guessing.choices import Choice
from pairstream.guessing.fields import Field
from pairstream.guessing.table import Table
from pairstream.reading.paths import format_path

_BATCH = names.any_word("event|record|order|batch|message|transaction|basket|receipt|purchase|result|hit|row")
_PART = names.any_word(
    "shipment|package|parcel|deliver(?:y|ie)|seller|bundle|section|group|item|line|product"
)


def choose_each(table: Table, items: Field) -> Choice:
    for at in reversed(items.wildcards):
        steps = items.steps[: at + 1]
        path = format_path(steps)
        inside = [
            field for field in table.fields if field.steps[: at + 1] == steps and field.wildcards[-1] == at
        ]
        for field in inside:
            if names.order_id_score(field.steps) > 2 and any(len(set(row)) > 1 for row in field.labels):
                return Choice("each", (path,), f"{field.path} differs within one message")
        if at == items.wildcards[-1]:
            continue
        name = names.last_key(steps)
        if _PART.search(name):
            continue
        if not name or _BATCH.search(name):
            return Choice("each", (path,), "each element has a list of items of its own")
        if any(names.order_id_score(field.steps) > 2 for field in table.singles):
            doubt = (
                f"the elements of {path} are taken as parts of one order, since the message has an order id"
            )
            return Choice("each", doubt=doubt, alternatives=(path,))
        doubt = "if the elements are parts of one order, leave this flag out"
        return Choice("each", (path,), "each element has a list of items of its own", doubt)
    return Choice("each")
