"""A worker's /healthz, /readyz and /metrics.

prometheus-client's own server answers every path with the metrics and 200, so a probe of it could never fail.
It also can't take a socket that is already open, which is how a clash of ports is reported at once.
"""

import contextlib
import socket
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import Metric, generate_latest
from prometheus_client.registry import Collector

from pairstream.common.text import printable
from pairstream.monitoring.metrics import CONTENT_TYPE
from pairstream.stream.worker.report import WorkerReport


def serve_probes(listener: socket.socket, report: WorkerReport) -> None:
    """Answer in the background for as long as the process lives."""

    class WorkerCollector(Collector):
        def collect(self) -> Iterator[Metric]:
            return report.metrics()

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def handle(self) -> None:
            # A probe that gives up would otherwise leave a traceback in the log.
            with contextlib.suppress(ConnectionError):
                super().handle()

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._send(200, generate_latest(WorkerCollector()))
            elif path in ("/healthz", "/readyz"):
                self._send(*_verdict(report, is_readiness=path == "/readyz"))
            else:
                self._send(404, b"A worker serves /healthz, /readyz and /metrics.\n")

        def _send(self, status: int, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Type", CONTENT_TYPE)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes would drown the log."""

    server = ThreadingHTTPServer(listener.getsockname()[:2], Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = listener
    threading.Thread(target=server.serve_forever, name="probes", daemon=True).start()


def _verdict(report: WorkerReport, is_readiness: bool) -> tuple[int, bytes]:
    """Both probes name a stall. Only /readyz fails for one, because a restart wouldn't cure it."""
    if not report.is_healthy():
        return 503, b"starting or stuck\n"
    stalls = report.stalls()
    text = "".join(f"{printable(line)}\n" for line in stalls or ["ok"])
    return 503 if stalls and is_readiness else 200, text.encode()
