"""Carries the miner's snapshots to the sidecar, through files that the sidecar only reads.

A base file holds one summary and never changes, so the sidecar maps it. What has arrived since is appended to
a log. A reader is told how much of the log is whole, and so never sees a half-written result.
"""

import contextlib
import itertools
import mmap
import os
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pairstream.mining.counts.snapshot import Arrivals, Counts, Snapshot
from pairstream.mining.counts.summary import Summary
from pairstream.mining.settings import MiningSettings
from pairstream.state.additions import Assembled, Extent, entries_of
from pairstream.state.container import decode, encode, encoded_size
from pairstream.state.files import live_folder, map_file, release_pages

# A sidecar that starts reads the whole log. But a large base is only rewritten once the log has earned it.
_MOST_APPENDS = 2000
_BASE_BYTES_PER_APPEND = 8192


@dataclass(frozen=True)
class ResultsMark:
    """Names a base file, and the whole part of its log."""

    base: str
    log_size: int


class _Written(NamedTuple):
    mark: ResultsMark
    revision: int
    extent: Extent
    appends_left: int


class ResultsWriter:
    def __init__(self, state_dir: Path) -> None:
        self._folder = live_folder(state_dir)
        self._latest: _Written | None = None

    def write(self, results: Snapshot | Arrivals) -> ResultsMark:
        """Arrivals must be ones that it `can_append`. If it raises OSError, earlier results stay readable."""
        arrivals = results.arrivals if isinstance(results, Snapshot) else results
        if isinstance(results, Snapshot) and not self.can_append(arrivals):
            self._latest = self._write_base(results)
        else:
            self._latest = self._append(arrivals)
        return self._latest.mark

    def can_append(self, arrivals: Arrivals) -> bool:
        """Whether the summary that they follow is on disk, so that writing them is quick."""
        latest = self._latest
        if latest is None or latest.revision != arrivals.revision:
            return False
        return latest.appends_left > 0 and not self.has_lost_files()

    def remove_all_but(self, bases: set[str]) -> None:
        """Spare those that a heartbeat names. A reader that still maps an older base keeps it."""
        for path in (*self._folder.glob("*.base"), *self._folder.glob("*.log")):
            if path.stem not in bases:
                with contextlib.suppress(OSError):
                    path.unlink()

    def has_lost_files(self) -> bool:
        """Whether something else, such as a cleaner of old files, has deleted what was last written."""
        names = [f"{self._latest.mark.base}.{kind}" for kind in ("base", "log")] if self._latest else []
        return not all(os.access(self._folder / name, os.F_OK) for name in names)

    def _append(self, arrivals: Arrivals) -> _Written:
        if self._latest is None or self._latest.revision != arrivals.revision:
            raise ValueError("these transactions follow a summary that was not written")
        mark, revision, written, appends_left = self._latest
        with (self._folder / f"{mark.base}.log").open("r+b") as log:
            log.seek(mark.log_size)
            for entry in entries_of(arrivals, written):
                log.writelines(encode(entry))
            mark = ResultsMark(mark.base, log.tell())
        return _Written(mark, revision, Extent.of(arrivals), appends_left - 1)

    def _write_base(self, snapshot: Snapshot) -> _Written:
        name = uuid.uuid4().hex
        counts = snapshot.counts
        base = self._folder / f"{name}.base"
        log = self._folder / f"{name}.log"
        tree = {
            "settings": snapshot.settings.model_dump(),
            "summary": counts.summary.state(),
            "summary_time": counts.summary_time,
            **next(entries_of(snapshot.arrivals, Extent())),
        }
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with base.open("xb") as file:
                file.writelines(encode(tree))
                appends = max(file.tell() // _BASE_BYTES_PER_APPEND, _MOST_APPENDS)
            log.touch()
        except OSError:
            with contextlib.suppress(OSError):
                base.unlink()
            raise
        return _Written(ResultsMark(name, 0), snapshot.revision, Extent.of(snapshot.arrivals), appends)


@dataclass
class _Base:
    name: str
    mapped: mmap.mmap | bytes
    revision: int
    settings: MiningSettings
    summary: Summary
    summary_time: int
    arrived: Assembled
    log_size: int = 0
    """How much of the log is in `arrived`."""


class ResultsReader:
    def __init__(self, state_dir: Path) -> None:
        self._folder = live_folder(state_dir)
        self._base: _Base | None = None
        self._revisions = itertools.count()

    def read(self, mark: ResultsMark) -> Snapshot:
        """Raises OSError if the files have been replaced meanwhile, and PairstreamError if they are bad."""
        base = self._base
        if base is None or base.name != mark.base or base.log_size > mark.log_size:
            base = self._base = self._read_base(mark.base)
        log = memoryview(map_file(self._folder / f"{mark.base}.log"))[base.log_size : mark.log_size]
        while base.log_size < mark.log_size:
            size = encoded_size(log)
            entry = decode(log, copy=False)
            try:
                base.arrived.add(entry)
            except BaseException:
                # Half of the entry may have been added.
                self._base = None
                raise
            base.log_size += size
            log = log[size:]
        arrived = base.arrived
        counts = Counts(base.summary, base.summary_time, arrived.waiting, arrived.now, arrived.sampled)
        return Snapshot(base.revision, base.settings, arrived.names, counts, arrived.uncounted)

    def _read_base(self, name: str) -> _Base:
        mapped = map_file(self._folder / f"{name}.base")
        # The last base's names pass to the new one, so nothing more may be added to it.
        last, self._base = self._base, None
        if last is not None:
            release_pages(last.mapped)
        tree = decode(mapped, copy=False)
        arrived = Assembled(tree, last.arrived if last else None)
        # The checksum has touched every page, and queries need only some.
        release_pages(mapped)
        settings = MiningSettings.parse(**tree["settings"])
        summary = Summary.unchecked(tree["summary"])
        return _Base(name, mapped, next(self._revisions), settings, summary, tree["summary_time"], arrived)
