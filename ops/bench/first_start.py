"""The wait for a first answer while the kernels are compiled, beside that with them cached."""

import statistics
import tempfile
import time

from ops.bench.lab import Lab, report
from ops.bench.running import wait_until_served
from ops.bench.streams import public_messages

_MESSAGES = 1000


def measure(lab: Lab) -> None:
    topic = lab.topic("a few", lambda: public_messages("retail", _MESSAGES))
    runs = []
    for _ in range(lab.runs):
        with tempfile.TemporaryDirectory() as cache:
            runs.append((_seconds_to_answer(lab, topic, cache), _seconds_to_answer(lab, topic, cache)))
    first, later = map(statistics.median, zip(*runs, strict=True))
    compiling = f"{first - later:.1f} s of it compiling"
    report("consumer and sidecar, from a first start to an answer", f"{first:.1f} s, {compiling}")


def _seconds_to_answer(lab: Lab, topic: str, cache: str) -> float:
    with lab.service() as service:
        started = time.perf_counter()
        service.consume(lab.kafka, topic, env={"NUMBA_CACHE_DIR": cache})
        wait_until_served(service.serve(env={"NUMBA_CACHE_DIR": cache}), _MESSAGES)
        return time.perf_counter() - started
