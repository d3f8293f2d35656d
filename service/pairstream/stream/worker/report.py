"""What a worker says of itself at /healthz, /readyz and /metrics. The totals outlive each summary."""

import contextlib
import socket
import threading
from collections.abc import Iterator
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import Metric, generate_latest
from prometheus_client.registry import Collector

from pairstream.common.text import printable
from pairstream.mining.settings import MiningSettings
from pairstream.monitoring import metrics
from pairstream.monitoring.problems import BLOCKING
from pairstream.monitoring.usage import usage
from pairstream.state.status import PartitionStatus, ProcessStatus, Totals
from pairstream.stream.counting import MessageCounter
from pairstream.stream.kafka.partitions import Gap, Partition
from pairstream.stream.kafka.topic_metadata import Metadata
from pairstream.stream.loop import Loop
from pairstream.stream.worker.membership import Membership, Progress

# Longer than a rebalance may wait for a dead worker's transaction.
_STUCK_AFTER_SECONDS = 90


class WorkerReport(Collector):
    """The worker's thread writes to it. Any thread may call `probe` and `collect`."""

    def __init__(self, mining: MiningSettings, loop: Loop) -> None:
        self.summaries = 0
        self.summary_bytes = 0
        self.rewinds = 0
        self._losses = 0
        self._lost_messages = 0
        self._truncated_messages = 0
        # Both outlive an assignment that ended in a failed commit.
        self._progress = Progress({})
        self._fetched_ends: dict[Partition, int] = {}
        self._metadata = Metadata(0.0, {}, {})
        self._without_leader: set[Partition] = set()
        self._budgets = mining.model_dump(include={"max_pairs", "max_items"})
        self._loop = loop
        self._totals = Totals()
        self._folds = 0
        self._fold_seconds = 0.0
        self._status: ProcessStatus | None = None
        self._turned_at = -float("inf")

    def probe(self, *, is_readiness: bool) -> tuple[int, bytes]:
        """Both probes name a stall. Only /readyz fails for one, because a restart wouldn't cure it."""
        if not self._is_healthy():
            return 503, b"starting or stuck\n"
        problems = self._loop.problems.current
        # These kinds quote no message.
        stalls = [problems[kind] for kind in (*BLOCKING, "partitions") if kind in problems]
        text = "".join(f"{printable(line)}\n" for line in stalls or ["ok"])
        return 503 if stalls and is_readiness else 200, text.encode()

    def collect(self) -> Iterator[Metric]:
        yield from metrics.worker_metrics(
            self._is_healthy(), self.summaries, self.summary_bytes, self.rewinds
        )
        if self._status is not None:
            yield from metrics.reader_metrics(self._status)

    def carry_over(self, counter: MessageCounter) -> None:
        """Keep the figures of a counter that is about to be emptied."""
        folds, seconds = counter.miner.folding
        self._folds = self._folds + folds
        self._fold_seconds = self._fold_seconds + seconds
        self._totals.add(counter.totals)

    def note_gap(self, gap: Gap) -> None:
        self._losses += 1
        self._lost_messages += gap.lost
        self._truncated_messages += gap.truncated

    def note_turn(self, counter: MessageCounter, membership: Membership | None) -> None:
        if membership is not None:
            self._metadata = membership.metadata
            self._without_leader = self._loop.stalls.without_leader
        status = ProcessStatus(
            phase="running",
            problems=self._loop.problems.current,
            settings=self._budgets,
            totals=Totals(),
            partitions=self._partitions(membership),
            data_losses=self._losses,
            lost_messages=self._lost_messages,
            truncated_messages=self._truncated_messages,
            **usage(counter.miner),
        )
        status.totals.add(self._totals)
        status.totals.add(counter.totals)
        self._status = replace(
            status, folds=status.folds + self._folds, fold_seconds=status.fold_seconds + self._fold_seconds
        )
        self._turned_at = self._loop.clock.monotonic()

    def _is_healthy(self) -> bool:
        return self._loop.clock.monotonic() - self._turned_at < _STUCK_AFTER_SECONDS

    def _partitions(self, membership: Membership | None) -> list[PartitionStatus]:
        """While commits fail, what is counted will be read again: it is lag, also between two tries."""
        is_failing = "commit" in self._loop.problems.current
        if membership is not None and membership.assigned_at is not None:
            self._progress = membership.progress
            self._fetched_ends = {one: membership.last_end(one) for one in membership.assigned}
        elif not is_failing:
            self._fetched_ends = {}
        places = self._progress.published if is_failing else self._progress.counted
        found = []
        for partition, fetched_end in self._fetched_ends.items():
            offset = places[partition].offset if partition in places else None
            _, end = self._metadata.watermarks(partition) or (-1, -1)
            end = max(end, fetched_end)
            is_known = end >= 0 and partition not in self._without_leader
            lag = max(end - offset, 0) if offset is not None and is_known else None
            found.append(PartitionStatus(partition.number, offset or 0, lag, partition.topic))
        return found


def serve_probes(listener: socket.socket, report: WorkerReport) -> None:
    """Answer in the background for as long as the process lives.

    prometheus-client's own server answers every path with 200, so a probe of it could never fail. It also
    can't take a socket that is already open, which is how a clash of ports is reported at once.
    """

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def handle(self) -> None:
            # A probe that gives up would otherwise leave a traceback in the log.
            with contextlib.suppress(ConnectionError):
                super().handle()

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._send(200, generate_latest(report))
            elif path in ("/healthz", "/readyz"):
                self._send(*report.probe(is_readiness=path == "/readyz"))
            else:
                self._send(404, b"A worker serves /healthz, /readyz and /metrics.\n")

        def _send(self, status: int, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Type", metrics.CONTENT_TYPE)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes would drown the log."""

    server = ThreadingHTTPServer(listener.getsockname()[:2], Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = listener
    threading.Thread(target=server.serve_forever, name="probes", daemon=True).start()
