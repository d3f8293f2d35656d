"""A dump of Debezium's change events, read as the topic would be: only new rows count."""

from collections.abc import Iterator

from pairstream.errors import BadTransactionError
from pairstream.formats.documents.envelopes import ChangeEvents, unwrap
from pairstream.formats.files.containers.json_documents import Documents
from pairstream.formats.files.report import Report


def is_envelope(document: object) -> bool:
    try:
        return len(unwrap(document)) > 1
    except BadTransactionError:
        return True


def new_rows(documents: Documents, report: Report) -> Iterator[tuple[int, list[object]]]:
    """Yield each document's layers, from the row outwards, and report the changes that add no row."""
    events = ChangeEvents()
    for line, document in documents:
        try:
            yield line, events.layers(document)
        except BadTransactionError as change:
            report.skip_bad(line, change)
