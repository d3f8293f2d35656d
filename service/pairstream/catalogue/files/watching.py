"""Reads a catalogue file again when it has changed, and never takes one that is still being written."""

import contextlib
import logging
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pairstream.catalogue.files.collecting import CatalogueFile
from pairstream.catalogue.files.reading import describe, read_file
from pairstream.catalogue.indexed import IndexedCatalogue
from pairstream.catalogue.rows import attribute_name
from pairstream.common.text import quoted
from pairstream.errors import PairstreamError
from pairstream.mining.items.index import NameIndex

log = logging.getLogger(__name__)

SETTLE_SECONDS = 0.3
# Reading this much takes that long anyway, and a file that changes meanwhile is not taken.
_LARGE_BYTES = 20_000_000
CUT_SHORT_SECONDS = 10.0
_RETRY_SECONDS = 30.0


class _Stamp(NamedTuple):
    """What tells one state of a file from the next. It follows links, as a Kubernetes volume needs."""

    inode: int
    size: int
    changed_at: int

    @staticmethod
    def of(path: Path) -> "_Stamp | None":
        with contextlib.suppress(OSError):
            status = path.stat()
            return _Stamp(status.st_ino, status.st_size, status.st_ctime_ns)
        return None


class WatchedFile:
    def __init__(self, path: Path, encoding: str | None = None) -> None:
        """Raises PairstreamError if the file is bad now: there is no earlier catalogue to fall back on."""
        self.source = str(path)
        self.problem: str | None = None
        self._path = path
        self._encoding = encoding
        self._stamp = self._accepted_stamp = _Stamp.of(path)
        self._file = read_file(path, encoding)
        self.catalogue: IndexedCatalogue | None = self._indexed(self._file)
        self._changed_at = 0.0
        self._read_at: float | None = None
        self._held: CatalogueFile | None = None

    def refresh(self) -> None:
        """Call it several times a second."""
        now = time.monotonic()
        if (stamp := _Stamp.of(self._path)) != self._stamp:
            self._stamp = stamp
            self._changed_at = now
            self._read_at = now if stamp and stamp.size > _LARGE_BYTES else now + SETTLE_SECONDS
            self._held = None
        elif self._held and now - self._changed_at >= CUT_SHORT_SECONDS:
            self._accept(self._held)
        elif self._read_at is not None and now >= self._read_at:
            self._read()

    def _read(self) -> None:
        # A fault of the disk, or a lack of memory, can pass without any change to the file.
        self._read_at = time.monotonic() + _RETRY_SECONDS
        try:
            found = read_file(self._path, self._encoding, self._file)
        except Exception as error:
            if _Stamp.of(self._path) == self._stamp:
                cause = (
                    error if isinstance(error, PairstreamError) else f"the catalogue {self._path}: {error!r}"
                )
                self.problem = f"Can't use {cause}. The last good catalogue stays in force"
            return
        self._read_at = None
        if _Stamp.of(self._path) != self._stamp:
            return
        if attribute_name(found.id_column) != attribute_name(self._file.id_column):
            # An error page from a failed download parses too, and so does a table without its header.
            self.problem = (
                f"Can't use the catalogue {self._path}: its ids would come from {quoted(found.id_column)}, "
                f"and not from {quoted(self._file.id_column)} as before. If that is meant, restart. "
                "The last good catalogue stays in force"
            )
        elif self._looks_cut_short(found):
            self._held = found
            self.problem = (
                f"The catalogue {self._path} has lost its last rows, so it may be half-written. The last "
                f"good one stays in force until the file has been left alone for {CUT_SHORT_SECONDS:g} s"
            )
        else:
            self._accept(found)

    def _looks_cut_short(self, found: CatalogueFile) -> bool:
        """A writer that pauses at the end of a row leaves a good file. One that renames is done."""
        if not (self._stamp and self._accepted_stamp) or self._stamp.inode != self._accepted_stamp.inode:
            return False
        before = self._file.rows
        if before.table.size - found.rows.table.size < 2:
            return False
        last_items = [before.table.items.name(row) for row in np.argpartition(before.lines, -2)[-2:]]
        return bool((NameIndex(found.rows.table.items).find(last_items) < 0).all())

    def _accept(self, found: CatalogueFile) -> None:
        self.catalogue = self._indexed(found)
        self.problem = None
        self._file = found
        self._accepted_stamp = self._stamp
        self._held = None

    def _indexed(self, file: CatalogueFile) -> IndexedCatalogue:
        catalogue = IndexedCatalogue.of(file.rows.table)
        log.info("%s", describe(self._path, file.id_column, catalogue))
        return catalogue
