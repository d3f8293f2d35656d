"""The rows of a Parquet file, a batch at a time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.files.json_text import Numbered
from pairstream.files.limits import BATCH_BYTES, MAX_ROW_BYTES, most_unpacked, too_long, too_much_unpacked
from pairstream.files.report import Report
from pairstream.files.rows import Rows

_SAMPLE_ROWS = 2048
_MOST_ROWS = 1 << 17
_MOST_OBJECTS = 1 << 13
# Each column costs something in each batch, which a few rows would not repay.
_COLUMNS_FOR_A_BATCH = 256
_BYTES_FOR_A_VALUE = 8
_BYTES_FOR_A_ROW = 16
_MOST_CODED_BYTES_A_ROW = 64
# Each value is stored as a change to the one before, so any may be as long as all that is stored.
_BY_PREFIX = "DELTA_BYTE_ARRAY"
_FEWEST_ROWS_BY_PREFIX = 16


class Parquet:
    def __init__(self, file: IO[bytes], report: Report) -> None:
        from pyarrow.parquet import ParquetFile

        self._report = report
        report.unit = "row"
        report.facts["Container"] = "Parquet"
        self._room = most_unpacked(file.seek(0, os.SEEK_END))
        with _reading():
            plain = ParquetFile(file)
            self._schema, metadata = plain.schema_arrow, plain.metadata
            self._groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
            self._leaves = list(map(plain.schema.column, range(metadata.num_columns)))
            # A repeated text is then held once, until it is known to fit.
            coded = [at for at in range(len(self._leaves)) if self._is_coded_text(at)]
            self._file = ParquetFile(file, metadata=metadata, read_dictionary=coded, pre_buffer=False)
        # pandas stores its index under this name.
        self.names = [
            "index" if one.startswith("__index_level_") else one.strip() for one in self._schema.names
        ]
        self._is_documents = False
        self.has_objects = any("struct<" in str(kind) for kind in self._schema.types)

    def rows(self) -> Iterator[Rows]:
        most = _MOST_OBJECTS if self._is_documents else _MOST_ROWS
        done = start = 0
        with _reading():
            for number, group in enumerate(self._groups):
                # The first rows come apart, since they tell which columns are wanted.
                for is_sample in (True, False) if done < _SAMPLE_ROWS else (False,):
                    for columns in self._batches(number, done - start, _SAMPLE_ROWS if is_sample else most):
                        lines = done + 1 + np.arange(len(columns[0]))
                        done += len(lines)
                        self._report.progress = min(1.0, done / max(1, self._file.metadata.num_rows))
                        yield Rows.of_columns(lines, columns)
                        if is_sample and done >= _SAMPLE_ROWS:
                            break
                start += group.num_rows

    def documents(self) -> Numbered:
        """Each row as an object, for paths to look into."""
        self._is_documents = True
        for rows in self.rows():
            with _reading():
                # Python's datetime can't hold nanoseconds.
                columns = [
                    one.cast(pa.string()) if pa.types.is_temporal(one.type) else one for one in rows.columns
                ]
                objects = pa.record_batch(columns, self.names).to_pylist()
            yield from zip(rows.lines.tolist(), objects, strict=True)

    def _is_coded_text(self, leaf: int) -> bool:
        if self._leaves[leaf].physical_type != "BYTE_ARRAY":
            return False
        used = {encoding for group in self._groups for encoding in group.column(leaf).encodings}
        return any("DICTIONARY" in one for one in used) and not any("DELTA" in one for one in used)

    def _batches(self, group: int, skipped: int, most_rows: int) -> Iterator[list[pa.Array]]:
        """The columns of a row group, after the rows that are to be skipped."""
        if skipped >= self._groups[group].num_rows or not self.names:
            return
        names = self._schema.names
        wanted = sorted(self._report.columns_read or ())
        is_chosen = bool(wanted) and len(set(names)) == len(names) and not self._is_documents
        wanted = wanted if is_chosen else list(range(len(names)))
        chosen = [names[at] for at in wanted]
        size = min(most_rows, self._rows_that_fit(group, set(chosen)))
        kinds = list(map(_without_views, self._schema.types))
        for batch in self._file.iter_batches(size, [group], chosen if is_chosen else None):
            # Arrow takes a file's word that its text is UTF-8.
            batch.validate(full=True)
            unread, skipped = batch.slice(min(skipped, len(batch))), max(0, skipped - len(batch))
            for part in self._fitting(unread) if len(unread) else ():
                cells = dict(
                    zip(wanted, part.select(chosen).columns if is_chosen else part.columns, strict=True)
                )
                nulls = pa.nulls(len(part))
                yield [
                    self._as_kind(at, cells[at], kind) if at in cells else nulls
                    for at, kind in enumerate(kinds)
                ]

    def _as_kind(self, column: int, cells: pa.Array, kind: pa.DataType) -> pa.Array:
        """Each batch has its own copy of a dictionary, so a large one is not worth keeping."""
        is_coded = column == self._report.coded_column and pa.types.is_dictionary(cells.type)
        if is_coded and cells.nbytes < _MOST_CODED_BYTES_A_ROW * len(cells):
            return cells
        return cells.cast(kind)

    def _rows_that_fit(self, group: int, names: set[str]) -> int:
        """By the sizes that the file states, which count a repeated text once."""
        stated = self._groups[group]
        leaves = [at for at, one in enumerate(self._leaves) if names & {one.path, one.path.split(".")[0]}]
        chunks = list(map(stated.column, leaves))
        size = sum(
            chunk.total_uncompressed_size
            + chunk.num_values * max(_BYTES_FOR_A_VALUE, self._leaves[at].length)
            for at, chunk in zip(leaves, chunks, strict=True)
        )
        self._check_room(sum(max(one.total_uncompressed_size, one.num_values) for one in chunks))
        if size > MAX_ROW_BYTES * stated.num_rows:
            raise too_long("a row")
        rows: int = (
            BATCH_BYTES * (1 + len(leaves) // _COLUMNS_FOR_A_BATCH) * stated.num_rows // (size + 1) + 1
        )
        longest = sum(one.total_uncompressed_size for one in chunks if _BY_PREFIX in one.encodings)
        return min(rows, max(_FEWEST_ROWS_BY_PREFIX, self._room // (2 * longest))) if longest else rows

    def _fitting(self, batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
        """Halve it until its texts can be spelt out."""
        size = sum(map(_text_bytes, batch.columns)) + (_BYTES_FOR_A_ROW + batch.num_columns) * len(batch)
        self._check_room(size)
        if size > BATCH_BYTES * (1 + batch.num_columns // _COLUMNS_FOR_A_BATCH) and len(batch) > 1:
            for half in (batch.slice(0, len(batch) // 2), batch.slice(len(batch) // 2)):
                yield from self._fitting(half)
        elif size > MAX_ROW_BYTES * len(batch):
            raise too_long("a row")
        else:
            self._room -= size
            self._report.unpacked += size
            yield batch

    def _check_room(self, size: int) -> None:
        if size > self._room:
            raise too_much_unpacked("look for a very long value, or save it as CSV")


def _without_views(kind: pa.DataType) -> pa.DataType:
    """Arrow can't pick rows from a view."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_without_views(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return pa.list_(_without_views(kind.value_type))
    return pa.string() if kind == pa.string_view() else pa.binary() if kind == pa.binary_view() else kind


def _text_bytes(column: pa.Array) -> int:
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        return _text_bytes(column.storage)
    if pa.types.is_struct(kind):
        return sum(map(_text_bytes, column.flatten()))
    if pa.types.is_map(kind):
        return _text_bytes(column.cast(pa.list_(kind.field(0))))
    if kind.num_fields:
        return len(values := column.flatten()) + _text_bytes(values)
    if pa.types.is_dictionary(kind) and not pa.types.is_primitive(kind.value_type):
        sizes: Any = pc.binary_length(column.dictionary).take(column.indices)
        return pc.sum(sizes).as_py() or 0
    return 0 if pa.types.is_primitive(kind) else int(column.nbytes)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (PairstreamError, MemoryError):
        raise
    except Exception as error:  # Arrow raises a dozen built-in types for damage.
        cause = quoted(str(error), 100)
        raise PairstreamError(
            f"the Parquet file is cut short or damaged ({cause}); export it again"
        ) from None
