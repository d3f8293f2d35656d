"""Keeps the sidecar's catalogue current, from --catalogue or from what the consumer reads of a topic."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from pairstream.catalogue.settings import CatalogueSettings
from pairstream.common.clock import Clock

# These load pyarrow, which a sidecar without a catalogue has no use for.
if TYPE_CHECKING:
    from pairstream.catalogue.file import WatchedFile
    from pairstream.catalogue.indexed import IndexedCatalogue
    from pairstream.catalogue.store import StoreReader

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class CatalogueStatus:
    source: str
    """The file or the topic."""
    items: int
    hidden: int
    attributes: list[str]
    loaded_at: datetime
    """When the sidecar took up this version."""


class ServedCatalogue(NamedTuple):
    """With a `problem`, the catalogue is the last good one."""

    catalogue: "IndexedCatalogue | None" = None
    status: CatalogueStatus | None = None
    problem: str | None = None


class CatalogueFeed:
    """It has a thread of its own, so that a long read holds up no results, but none without a catalogue."""

    def __init__(
        self,
        state_dir: Path,
        settings: CatalogueSettings,
        prepare: Callable[["IndexedCatalogue"], object],
        clock: Clock,
    ) -> None:
        """`prepare` is given each new version before any request is. Raises if --catalogue is bad."""
        self._prepare = prepare
        self._state_dir = state_dir
        self._clock = clock
        self._file: WatchedFile | None = None
        self._served = ServedCatalogue()
        self._topic: str | None = None
        self._thread: threading.Thread | None = None
        self._stop = threading.Event()
        if settings.catalogue is not None:
            from pairstream.catalogue import file

            self._file = file.WatchedFile(settings.catalogue, settings.catalogue_encoding, clock)
            self._refresh(self._file)

    @property
    def served(self) -> ServedCatalogue:
        if self._file is None:
            # The state folder may still hold what an earlier consumer read, under other settings.
            return self._served if self._topic else ServedCatalogue()
        if self._topic and not self._served.problem:
            problem = "The service's --catalogue is in force, so the consumer's --catalogue-topic is ignored"
            return self._served._replace(problem=problem)
        return self._served

    def follow(self, topic: str | None) -> None:
        """`topic` is the consumer's --catalogue-topic. What is stored of it is loaded before this returns."""
        if self._thread is None and (topic or self._file):
            from pairstream.catalogue.store import StoreReader

            source = self._file or StoreReader(self._state_dir)
            if self._file is None:
                self._refresh(source)
            self._thread = threading.Thread(
                target=self._keep_refreshing, args=[source], name="catalogue", daemon=True
            )
            self._thread.start()
        self._topic = topic

    def stop(self) -> None:
        self._stop.set()

    def _keep_refreshing(self, source: "WatchedFile | StoreReader") -> None:
        while not self._stop.wait(_POLL_SECONDS):
            try:
                self._refresh(source)
            except Exception as error:
                problem = f"Can't load the catalogue ({error!r}). The last good one stays in force"
                if problem != self._served.problem:
                    log.exception("%s", problem)
                self._served = self._served._replace(problem=problem)
                self._stop.wait(5)

    def _refresh(self, source: "WatchedFile | StoreReader") -> None:
        source.refresh()
        catalogue, status, problem = self._served
        is_new = source.catalogue is not catalogue
        if is_new and source.catalogue is not None:
            catalogue = source.catalogue
            self._prepare(catalogue)
            status = CatalogueStatus(
                source.source, catalogue.size, catalogue.hidden, catalogue.attributes, self._clock.now()
            )
        if source.problem not in (None, problem):
            log.warning("%s", source.problem)
        self._served = ServedCatalogue(catalogue, status, source.problem)
        if is_new:
            import pyarrow

            # Arrow would keep the memory of the last version, and of the reading.
            pyarrow.default_memory_pool().release_unused()
