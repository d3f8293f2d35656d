"""What the benchmarks share: a real broker, topics that are filled once, and the form of a result."""

import statistics
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import cached_property
from io import StringIO
from pathlib import Path

from tests.support.broker import Broker
from tests.support.service import Service


class Lab:
    def __init__(self, stack: ExitStack, runs: int, scale: float, plot: Path | None) -> None:
        self._stack, self.runs, self._scale, self.plot = stack, runs, scale, plot
        self._topics: dict[str, str] = {}

    @cached_property
    def kafka(self) -> Broker:
        folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="pairstream-bench-"))
        return self._stack.enter_context(Broker(Path(folder)))

    def scaled(self, count: int) -> int:
        return max(int(count * self._scale), 1)

    def topic(self, name: str, messages: Callable[[], Iterable[bytes]]) -> str:
        """A topic of four partitions, uncompressed."""
        if name not in self._topics:
            self._topics[name] = self.kafka.create_topic()
            self.kafka.produce(self._topics[name], messages(), linger_ms=50)
        return self._topics[name]

    @contextmanager
    def service(self) -> Iterator[Service]:
        with tempfile.TemporaryDirectory(prefix="pairstream-bench-") as folder:
            service = Service(Path(folder))
            try:
                yield service
            except BaseException:
                service.__exit__()
                raise
            with redirect_stdout(StringIO()):
                service.__exit__()


def report(what: str, figure: str) -> None:
    print(f"{what:<62} {figure}", flush=True)


def report_ratio(what: str, ours: list[float], theirs: list[float]) -> None:
    """Rates, one of each a run. The ratio is taken within each run."""
    ratios = sorted(one / other for one, other in zip(ours, theirs, strict=True))
    ratio, peer = statistics.median(ratios), statistics.median(theirs)
    report(what, f"{ratio:.2f}× ({ratios[0]:.2f} to {ratios[-1]:.2f}); peer {peer:,.0f}/s")
