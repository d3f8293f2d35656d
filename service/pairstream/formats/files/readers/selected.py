"""A file's documents, chosen as a topic's messages would be: Debezium's rule, --each and --where."""

from collections.abc import Iterator

from pairstream.errors import BadTransactionError, SettingsError
from pairstream.formats.documents.envelopes import ChangeEvents, Unwrapped, unwrap
from pairstream.formats.documents.misreads import Misreads
from pairstream.formats.documents.selection import FILTERED, Selection
from pairstream.formats.files.containers.json_documents import Documents
from pairstream.formats.files.report import Report

_SAMPLE_DOCUMENTS = 1000


def selected(documents: Documents, selection: Selection, report: Report) -> Iterator[tuple[int, Unwrapped]]:
    """Yield what stands for a transaction or a row, and report the rest."""
    changes = ChangeEvents()
    misreads = Misreads(selection, least=1, noun="document", cancels=[])
    for number, (line, document) in enumerate(documents):
        try:
            whole = unwrap(document)
            changes.check(whole)
            elements = selection.elements(whole)
        except BadTransactionError as error:
            report.skip_bad(line, error)
            continue
        for element in elements:
            try:
                changes.check(element)
            except BadTransactionError as change:
                report.skip_bad(line, change)
                continue
            if number < _SAMPLE_DOCUMENTS or misreads.has_suspects:
                misreads.see(element)
            if selection.passes(element):
                yield line, element
            else:
                report.skip(line, *FILTERED)
    if warning := misreads.warning:
        report.warnings.append(warning)


def refuse_filters(selection: Selection) -> None:
    """For a file that holds no documents."""
    if selection.filters:
        raise SettingsError(
            "--each, --where and --item-where are for JSON and Parquet files, and this is neither"
        )
