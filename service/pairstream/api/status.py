"""The body of `GET /status`."""

from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime

import numpy as np

from pairstream.api.catalogue_feed import CatalogueStatus
from pairstream.api.feed import Served
from pairstream.mining import recency
from pairstream.mining.counts.snapshot import SampledPrefix
from pairstream.mining.queries.view import View
from pairstream.state.status import BadMessage, Phase, PublicStatus


@dataclass(frozen=True)
class WindowStatus:
    starts_at: datetime
    ends_at: datetime
    """The newest record's time."""
    panes: int
    pane_seconds: float
    pairs_per_pane: int
    """What each pane is sure of. It may also use what the others leave."""


@dataclass(frozen=True, kw_only=True)
class _Headline:
    """What the sidecar works out from the consumer's report and its results."""

    stale: bool
    hint: str | None
    """Why the results are stale."""
    consumer: Phase | None = None
    """What it last said of itself."""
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
    updated_at: datetime | None = None
    """When the results last changed."""
    reported_at: datetime | None = None
    window: WindowStatus | None = None
    samplecount: SampledPrefix | None = None
    catalogue: CatalogueStatus | None = None


# A dataclass lists the fields of its last base first.
@dataclass(frozen=True, kw_only=True)
class Status(PublicStatus, _Headline):
    """Progress, settings and problems."""


def describe(served: Served) -> Status:
    status = Status(
        stale=served.why_stale is not None, hint=served.why_stale, catalogue=served.catalogue.status
    )
    if served.heartbeat is not None:
        process = served.heartbeat.status
        status = replace(
            status,
            **{one.name: getattr(process, one.name) for one in fields(PublicStatus)},
            consumer=process.phase,
            messages=process.totals.messages,
            skipped=process.totals.skipped,
            bad_messages=process.totals.bad_messages,
            lag=process.lag,
            updated_at=served.heartbeat.updated_at,
            reported_at=served.heartbeat.written_at,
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
    return replace(status, problems=served.problems)


def _window(view: View) -> WindowStatus | None:
    settings = view.settings
    now = view.snapshot.counts.now
    if settings.window is None:
        return None
    return WindowStatus(
        datetime.fromtimestamp(recency.window_start(settings, now) / 1000, UTC),
        datetime.fromtimestamp(now / 1000, UTC),
        settings.window_panes,
        settings.pane_ms / 1000,
        max(settings.max_pairs // settings.window_panes, 1),
    )
