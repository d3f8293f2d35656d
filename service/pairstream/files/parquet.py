"""The rows of a Parquet file, a batch at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
import pyarrow as pa

from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.files.json_text import Numbered
from pairstream.files.report import Report
from pairstream.files.rows import Rows

_BATCH_CELLS = 1 << 19


class Parquet:
    def __init__(self, file: IO[bytes], report: Report) -> None:
        import pyarrow.parquet

        self._report = report
        report.unit = "row"
        report.facts["Container"] = "Parquet"
        with _reading():
            self._file = pyarrow.parquet.ParquetFile(file, pre_buffer=False)
            schema = self._file.schema_arrow
        # pandas stores its index under this name.
        self.names = ["index" if name.startswith("__index_level_") else name.strip() for name in schema.names]
        self.has_objects = any("struct<" in str(kind) for kind in schema.types)

    def rows(self) -> Iterator[Rows]:
        done = 0
        with _reading():
            for batch in self._file.iter_batches(_BATCH_CELLS // max(len(self.names), 8) + 1):
                self._report.progress = min(
                    1.0, (done + batch.num_rows) / max(1, self._file.metadata.num_rows)
                )
                # Arrow can't pick rows from a view.
                columns = [
                    one.cast(pa.string()) if one.type == pa.string_view() else one for one in batch.columns
                ]
                yield Rows.of_columns(done + 1 + np.arange(batch.num_rows), columns)
                done += batch.num_rows

    def documents(self) -> Numbered:
        """Each row as an object, for paths to look into."""
        for rows in self.rows():
            with _reading():
                # Python's datetime can't hold nanoseconds.
                columns = [
                    one.cast(pa.string()) if pa.types.is_temporal(one.type) else one for one in rows.columns
                ]
                objects = pa.record_batch(columns, self.names).to_pylist()
            yield from zip(rows.lines.tolist(), objects, strict=True)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Arrow raises a dozen built-in types for damage.
        cause = quoted(str(error), 100)
        raise PairstreamError(
            f"the Parquet file is cut short or damaged ({cause}); export it again"
        ) from None
