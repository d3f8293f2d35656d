"""`pairstream work`"""

import logging

from pydantic import Field

from pairstream.cli.options import Section, command
from pairstream.common.clock import Clock
from pairstream.common.settings import Settings
from pairstream.mining.settings import MiningSettings
from pairstream.process.listening import listen, url_of
from pairstream.process.signals import stop_on_signal
from pairstream.reading.settings import MessageSettings
from pairstream.stream.settings import SourceSettings, WorkerSettings
from pairstream.stream.worker.report import serve_probes
from pairstream.stream.worker.worker import Worker

log = logging.getLogger(__name__)


class ProbeSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1, description="Where /healthz and /metrics listen.")
    port: int = Field(default=0, ge=0, le=65535, description="Their port; 0 picks a free one, and logs it.")


@command(
    ("bootstrap_servers", "topic", "summaries_topic", "items_path", "max_pairs"),
    kafka=Section("Kafka", SourceSettings),
    working=Section("Workers", WorkerSettings),
    probes=Section("HTTP", ProbeSettings),
    mining=Section("Counting", MiningSettings, without=("tau", "kappa", "longest_transaction")),
    messages=Section(
        "Reading messages",
        MessageSettings,
        without=("group_gap", "max_open_groups", "id_scope", "max_ids", "max_repeats"),
    ),
)
def work(
    kafka: SourceSettings,
    working: WorkerSettings,
    probes: ProbeSettings,
    mining: MiningSettings,
    messages: MessageSettings,
) -> None:
    """Mine some partitions of the topic, and publish summaries for `consume --summaries-topic` to merge."""
    worker = Worker(kafka, working, messages, mining, stop_on_signal(), Clock())
    listener = listen(probes.host, probes.port)
    serve_probes(listener, worker.report)
    log.info("Serving /healthz and /metrics at %s", url_of(listener))
    worker.run()
