"""A dump of Debezium's change events, read as the topic would be: only new rows count."""

from collections.abc import Iterator

from pairstream.errors import BadTransactionError
from pairstream.formats.documents.envelopes import is_schema_wrapper, unwrap
from pairstream.formats.files.containers.json_documents import Documents
from pairstream.formats.files.report import Report


def is_envelope(document: object) -> bool:
    try:
        return len(unwrap(document)) > 1
    except BadTransactionError:
        return True


def new_rows(documents: Documents, report: Report) -> Iterator[tuple[int, list[object]]]:
    """Yield each document's layers, from the row outwards, and report the changes that add no row."""
    for line, document in documents:
        try:
            layers = unwrap(document)
        except BadTransactionError as change:
            report.skip_bad(line, change)
            continue
        is_tombstone = document is None or (is_schema_wrapper(document) and document["payload"] is None)
        if is_tombstone and "debezium_delete" in report.skipped:
            report.skip(line, "debezium_other", "the tombstone that follows a Debezium delete")
        else:
            yield line, layers
