"""Memory and time per transaction over 20 million transactions and a million items, and memory by budget."""

import time
from functools import partial

import numpy as np

from ops.bench.lab import Lab, report
from ops.bench.memory import peak_bytes
from ops.bench.running import peer, running, wait_until_saved, wait_until_served
from ops.bench.streams import generated_messages
from ops.bench.throughput import MESSAGES, filled_topic
from pairstream.mining.settings import MiningSettings

_BUDGET = MiningSettings().max_pairs
_SIZING_BUDGETS = (100_000, 1_000_000, _BUDGET, 16_000_000)


def measure_sizes(lab: Lab) -> None:
    short, short_topic = lab.scaled(MESSAGES), filled_topic(lab, "generated")
    peaks = {budget: _size(lab, short_topic, short, budget) for budget in _SIZING_BUDGETS}
    few_items = lab.topic("few items", partial(generated_messages, short, 100_000))
    _size(lab, few_items, short, _BUDGET)
    counter = peer(lab, "counter", short_topic, short, _BUDGET)["peak_bytes"]
    report("a Counter that holds the default budget's pairs: peak", f"{counter / 1e6:,.0f} MB")
    largest = _SIZING_BUDGETS[-1]
    per_pair = (peaks[largest] - peaks[_BUDGET]) / (largest - _BUDGET)
    report("the consumer's peak, for each pair beyond the default budget", f"{per_pair:.0f} bytes")


def measure(lab: Lab) -> None:
    short = lab.scaled(MESSAGES)
    short_peak = _size(lab, filled_topic(lab, "generated"), short, _BUDGET)
    total, progress = 10 * short, []
    with running(lab, lab.topic("long", partial(generated_messages, total))) as run:
        progress.append((0, run.started))
        wait_until_served(run.api, total, lambda served: progress.append((served, time.perf_counter())))
        progress.append((total, time.perf_counter()))
        peak = peak_bytes(run.consumer.popen.pid)
    growth = peak / short_peak
    report("at ten times the stream: peak", f"{peak / 1e6:,.0f} MB, {growth:.2f}×")
    served, times = np.array(progress).T
    served, first_seen = np.unique(served, return_index=True)
    fifths = np.diff(np.interp(np.linspace(0, total, 6), served, times[first_seen])) / (total / 5)
    report(
        "µs per transaction, in each fifth of that stream", ", ".join(f"{one * 1e6:.2f}" for one in fifths)
    )


def _size(lab: Lab, topic: str, messages: int, budget: int) -> int:
    with running(lab, topic, max_pairs=budget) as run:
        wait_until_served(run.api, messages)
        rate, items = messages / (time.perf_counter() - run.started), run.api.get("/status")["items"]
        saved = wait_until_saved(run.api)["last_checkpoint"]["bytes"]
        consumer, sidecar = peak_bytes(run.consumer.popen.pid), peak_bytes(run.api.process.popen.pid)
    sizes = {"consumer": consumer, "sidecar": sidecar, "checkpoint": saved}
    figures = ", ".join(f"{name} {size / 1e6:,.0f} MB" for name, size in sizes.items())
    report(f"--max-pairs {budget:,} with {items:,} items", f"{figures}, {rate:,.0f}/s")
    return consumer
