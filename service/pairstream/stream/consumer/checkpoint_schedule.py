"""When a checkpoint is written: once each --checkpoint-interval, if anything has changed, and at a stop."""

import time
from datetime import UTC, datetime

_RETRY_SECONDS = 5.0


class CheckpointSchedule:
    def __init__(self, interval: float) -> None:
        self.unsaved_since: datetime | None = None
        self._interval = interval
        self._due_at = 0.0

    def is_due(self, *, is_stopping: bool = False) -> bool:
        return self.unsaved_since is not None and (is_stopping or time.monotonic() >= self._due_at)

    def note_change(self) -> None:
        self.unsaved_since = self.unsaved_since or datetime.now(UTC)

    def note_new_partitions(self) -> None:
        """Saved at once, so that after a crash they start where they did, and an expiry is noticed."""
        self._due_at = 0.0

    def note_saved(self) -> None:
        """A checkpoint holds all that is counted, whether it was just written or just restored."""
        self.unsaved_since = None
        self._due_at = time.monotonic() + self._interval

    def note_failure(self) -> None:
        self._due_at = time.monotonic() + min(self._interval, _RETRY_SECONDS)
