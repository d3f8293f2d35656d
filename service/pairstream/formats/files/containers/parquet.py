"""The rows of a Parquet file, a batch at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from pairstream.common.extras import how_to_install
from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.formats.files.cells.values import Row, cell_text
from pairstream.formats.files.containers.json_documents import Documents
from pairstream.formats.files.report import Report

_BATCH_CELLS = 1 << 16


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise PairstreamError(f"reading Parquet needs an extra: {how_to_install('parquet')}") from None
    except Exception as error:  # Arrow raises a dozen built-in types for damage.
        cause = quoted(str(error), 100)
        raise PairstreamError(
            f"the Parquet file is cut short or damaged ({cause}); export it again"
        ) from None


class Parquet:
    def __init__(self, file: IO[bytes], report: Report) -> None:
        report.unit = "row"
        report.facts["Container"] = "Parquet"
        self.progress = 0.0
        with _reading():
            import pyarrow.parquet

            self._file = pyarrow.parquet.ParquetFile(file, pre_buffer=False)
            names: list[str] = self._file.schema_arrow.names
        # pandas stores its index under this name.
        self.names = ["index" if name.startswith("__index_level_") else name.strip() for name in names]

    def rows(self) -> Iterator[Row]:
        def cells() -> Iterator[list[str]]:
            with _reading():
                for batch in self._batches():
                    columns = [map(cell_text, _values(column)) for column in batch.columns]
                    yield from map(list, zip(*columns, strict=True))

        return enumerate(cells(), 1)

    def documents(self) -> Documents:
        def records() -> Iterator[object]:
            with _reading():
                for batch in self._batches():
                    columns = map(_values, batch.columns)
                    yield from (dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True))

        return enumerate(records(), 1)

    def columns(self) -> Iterator[list[list[object]]]:
        """A batch at a time, each as a list of values for each column."""
        with _reading():
            for batch in self._batches():
                yield [_values(column) for column in batch.columns]

    def _batches(self) -> Iterator[Any]:
        done = 0
        for batch in self._file.iter_batches(_BATCH_CELLS // max(len(self.names), 8) + 1, use_threads=False):
            done += batch.num_rows
            self.progress = min(1.0, done / max(1, self._file.metadata.num_rows))
            yield batch


def _values(column: Any) -> list[object]:
    # Python's datetime can't hold nanoseconds.
    is_time = str(column.type).startswith(("timestamp", "time64", "duration"))
    values: list[object] = (column.cast("string") if is_time else column).to_pylist()
    return values
