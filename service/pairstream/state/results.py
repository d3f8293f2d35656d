"""Carries the miner's snapshots to the sidecar, through files that the sidecar only reads.

A base file holds one summary and never changes, so the sidecar maps it. What has arrived since is appended to
a log. A reader is told how much of the log is whole, and so never sees a half-written result.
"""

import contextlib
import os
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Tree
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.snapshot import Counts, SampledPrefix, Snapshot
from pairstream.mining.counts.summary import Summary
from pairstream.mining.items.forgetting import Uncounted
from pairstream.mining.items.names import Names
from pairstream.mining.settings import MiningSettings
from pairstream.state.container import decode, encode, encoded_size
from pairstream.state.files import live_folder, map_file

# A sidecar that starts reads the whole log.
_MOST_LOG_ENTRIES = 2000


@dataclass(frozen=True)
class ResultsMark:
    """Names a base file, and the whole part of its log."""

    base: str
    log_size: int


class _Written(NamedTuple):
    revision: int
    names: int
    error: int
    waiting: int

    @staticmethod
    def of(snapshot: Snapshot) -> "_Written":
        error = snapshot.uncounted.support_error
        waiting = snapshot.counts.waiting
        return _Written(snapshot.revision, snapshot.names.size, len(error), waiting.size)


class ResultsWriter:
    def __init__(self, state_dir: Path) -> None:
        self._folder = live_folder(state_dir)
        self._latest: tuple[ResultsMark, _Written] | None = None
        self._log_entries = 0

    def write(self, snapshot: Snapshot) -> ResultsMark:
        """Raises OSError if it fails, and leaves what was written before readable."""
        if (
            self._latest
            and self._latest[1].revision == snapshot.revision
            and self._log_entries < _MOST_LOG_ENTRIES
            and not self.has_lost_files()
        ):
            mark, written = self._latest
            with (self._folder / f"{mark.base}.log").open("r+b") as log:
                log.seek(mark.log_size)
                log.writelines(encode(_additions(snapshot, written)))
                mark = ResultsMark(mark.base, log.tell())
            self._log_entries += 1
        else:
            mark = self._write_base(snapshot)
            self._log_entries = 0
        self._latest = mark, _Written.of(snapshot)
        return mark

    def remove_all_but(self, bases: set[str]) -> None:
        """Spare those that a heartbeat names. A reader that still maps an older base keeps it."""
        for path in (*self._folder.glob("*.base"), *self._folder.glob("*.log")):
            if path.stem not in bases:
                with contextlib.suppress(OSError):
                    path.unlink()

    def has_lost_files(self) -> bool:
        """Whether something else, such as a cleaner of old files, has deleted what was last written."""
        names = [f"{self._latest[0].base}.{kind}" for kind in ("base", "log")] if self._latest else []
        return not all(os.access(self._folder / name, os.F_OK) for name in names)

    def _write_base(self, snapshot: Snapshot) -> ResultsMark:
        name = uuid.uuid4().hex
        counts = snapshot.counts
        base = self._folder / f"{name}.base"
        log = self._folder / f"{name}.log"
        tree = {
            "settings": snapshot.settings.model_dump(),
            "summary": counts.summary.state(),
            "summary_time": counts.summary_time,
            **_additions(snapshot, _Written(snapshot.revision, 0, 0, 0)),
        }
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with base.open("xb") as file:
                file.writelines(encode(tree))
            log.touch()
        except OSError:
            with contextlib.suppress(OSError):
                base.unlink()
            raise
        return ResultsMark(name, 0)


class ResultsReader:
    def __init__(self, state_dir: Path) -> None:
        self._folder = live_folder(state_dir)
        self._latest: tuple[ResultsMark, Snapshot] | None = None

    def read(self, mark: ResultsMark) -> Snapshot:
        """Raises OSError if the files have been replaced meanwhile, and PairstreamError if they are bad."""
        if self._latest and self._latest[0].base == mark.base and self._latest[0].log_size <= mark.log_size:
            start = self._latest[0].log_size
            snapshot = self._latest[1]
        else:
            start = 0
            snapshot = self._read_base(mark.base)
        with (self._folder / f"{mark.base}.log").open("rb") as file:
            file.seek(start)
            log = memoryview(file.read(mark.log_size - start))
        additions = []
        while start < mark.log_size:
            additions.append(decode(log))
            size = encoded_size(log)
            start = start + size
            log = log[size:]
        if additions:
            snapshot = _extended(snapshot, additions)
        self._latest = mark, snapshot
        return snapshot

    def _read_base(self, name: str) -> Snapshot:
        tree = decode(map_file(self._folder / f"{name}.base"), copy=False)
        counts = Counts(
            Summary.unchecked(tree["summary"]),
            tree["summary_time"],
            Batch(**tree["waiting"]),
            *_present(tree),
        )
        revision = self._latest[1].revision + 1 if self._latest else 0
        settings = MiningSettings.parse(**tree["settings"])
        return Snapshot(
            revision, settings, Names(**tree["names"]), counts, Uncounted.unchecked(tree["uncounted"])
        )


def _additions(snapshot: Snapshot, written: _Written) -> Tree:
    counts = snapshot.counts
    uncounted = snapshot.uncounted
    return {
        "names": snapshot.names.since(written.names)._asdict(),
        "waiting": counts.waiting.split(written.waiting)[1]._asdict(),
        "uncounted": uncounted._replace(support_error=uncounted.support_error[written.error :]).state(),
        "now": counts.now,
        "sampled": counts.sampled and asdict(counts.sampled),
    }


def _present(tree: Tree) -> tuple[int, SampledPrefix | None]:
    return tree["now"], tree["sampled"] and SampledPrefix(**tree["sampled"])


def _extended(snapshot: Snapshot, additions: list[Tree]) -> Snapshot:
    names = [Names(**addition["names"]) for addition in additions]
    waiting = Batch.joined([snapshot.counts.waiting, *(Batch(**one["waiting"]) for one in additions)])
    uncounted = [snapshot.uncounted, *(Uncounted.unchecked(one["uncounted"]) for one in additions)]
    errors = [one.support_error for one in uncounted]
    now, sampled = _present(additions[-1])
    return snapshot._replace(
        names=Names.joined([snapshot.names, *(added for added in names if added.size)]),
        counts=snapshot.counts._replace(waiting=waiting, now=now, sampled=sampled),
        uncounted=uncounted[-1]._replace(support_error=np.concatenate(errors)),
    )
