"""From a full topic to the served answer, with default settings, beside other consumers of the same topic."""

import statistics
import time
from collections import defaultdict
from functools import partial

from scipy import sparse

from ops.bench.lab import Lab, report, report_ratio
from ops.bench.running import peer, running, wait_until_served
from ops.bench.streams import (
    distinct_pairs,
    generated_chunks,
    generated_messages,
    public_matrix,
    public_messages,
)

MESSAGES = 2_000_000
# How much of the topic each peer reads: the slow ones would take hours over all of it.
_PEERS = {
    "retail": {"counter": 400_000, "quix": 15_000, "read_only": MESSAGES},
    "online-retail": {"counter": 20_000, "quix": 1_500},
    "generated": {"counter": MESSAGES},
}


def filled_topic(lab: Lab, stream: str) -> str:
    messages = generated_messages if stream == "generated" else partial(public_messages, stream)
    return lab.topic(stream, partial(messages, lab.scaled(MESSAGES)))


def top_rate(lab: Lab, topic: str, **settings: object) -> float:
    with running(lab, topic, **settings) as run:
        wait_until_served(run.api, lab.scaled(MESSAGES))
        return lab.scaled(MESSAGES) / (time.perf_counter() - run.started)


def measure(lab: Lab) -> None:
    pairs = distinct_pairs(sparse.vstack(list(generated_chunks(lab.scaled(MESSAGES)))))
    report("generated: distinct pairs", f"{pairs:,}")
    for stream, peers in _PEERS.items():
        topic, rates = filled_topic(lab, stream), defaultdict(list)
        for _ in range(lab.runs):
            rates["pairstream"].append(top_rate(lab, topic))
            for name, messages in peers.items():
                rates[name].append(peer(lab, name, topic, lab.scaled(messages))["rate"])
        report(f"{stream}: pairstream", f"{statistics.median(rates['pairstream']):,.0f} messages/s")
        for name in peers:
            report_ratio(f"{stream}: beside {name}", rates["pairstream"], rates[name])
    _measure_overflow(lab)


def _measure_overflow(lab: Lab) -> None:
    topic = filled_topic(lab, "retail")
    budget = distinct_pairs(public_matrix("retail")) // 2
    ours = []
    theirs = []
    for _ in range(lab.runs):
        ours.append(top_rate(lab, topic, max_pairs=budget))
        theirs.append(peer(lab, "read_only", topic, lab.scaled(MESSAGES))["rate"])
    report_ratio("retail, with room for half of its pairs: beside read_only", ours, theirs)
