"""The body of `GET /status`."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from pairstream.api.feed import Served
from pairstream.mining import recency
from pairstream.mining.counts.snapshot import SampledPrefix
from pairstream.mining.queries.view import View
from pairstream.state.status import BadMessage, CheckpointStatus, PartitionStatus, Phase


@dataclass(frozen=True)
class WindowStatus:
    starts_at: datetime
    ends_at: datetime
    """The newest record's time."""
    panes: int
    pane_seconds: float
    pairs_per_pane: int
    """What each pane is sure of. It may also use what the others leave."""


@dataclass(frozen=True)
class Status:
    stale: bool
    hint: str | None
    """Why the results are stale."""
    consumer: Phase | None = None
    """What it last said of itself."""
    problems: dict[str, str] = field(default_factory=dict)
    """What is wrong at present, by concern."""
    transactions: float = 0
    """As in `/pairs`: those in the window, or their weight, if there is recency."""
    items: int = 0
    pairs_held: int = 0
    messages: int = 0
    """Read since the state was new, skipped ones included."""
    skipped: dict[str, int] = field(default_factory=dict)
    bad_messages: list[BadMessage] = field(default_factory=list)
    """The latest few."""
    lag: int | None = None
    """Messages that these results don't include yet. Null until the broker has told."""
    partitions: list[PartitionStatus] = field(default_factory=list)
    data_losses: int = 0
    """Gaps passed with `--accept-data-loss`."""
    lost_messages: int = 0
    items_forgotten: int = 0
    open_groups: int = 0
    groups_closed_early: int = 0
    last_checkpoint: CheckpointStatus | None = None
    checkpoint_failures: int = 0
    updated_at: datetime | None = None
    """When the results last changed."""
    reported_at: datetime | None = None
    window: WindowStatus | None = None
    samplecount: SampledPrefix | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """Durations are in seconds. Kafka properties and secrets are left out."""


def describe(served: Served) -> Status:
    status = Status(stale=served.trouble is not None, hint=served.trouble)
    if served.report is not None:
        process = served.report.status
        status = replace(
            status,
            consumer=process.phase,
            problems={str(concern): message for concern, message in process.problems.items()},
            messages=process.tally.messages,
            skipped=process.tally.skipped,
            bad_messages=process.tally.bad_messages,
            lag=process.lag,
            partitions=process.partitions,
            data_losses=process.losses,
            lost_messages=process.lost_messages,
            items_forgotten=process.items_forgotten,
            open_groups=process.open_groups,
            groups_closed_early=process.groups_closed_early,
            last_checkpoint=process.last_checkpoint,
            checkpoint_failures=process.checkpoint_failures,
            updated_at=served.report.updated_at,
            reported_at=served.report.written_at,
            settings=process.settings,
        )
    if served.answering is not None:
        view = served.answering.view
        status = replace(
            status,
            transactions=served.answering.amount(view.transactions),
            items=int(np.count_nonzero(view.known)),
            pairs_held=view.pairs_held,
            window=_window(view),
            samplecount=view.sampled,
        )
    return status


def _window(view: View) -> WindowStatus | None:
    settings, now = view.settings, view.snapshot.counts.now
    if settings.window is None:
        return None
    return WindowStatus(
        datetime.fromtimestamp(recency.window_start(settings, now) / 1000, UTC),
        datetime.fromtimestamp(now / 1000, UTC),
        settings.window_panes,
        settings.pane_ms / 1000,
        max(settings.max_pairs // settings.window_panes, 1),
    )
