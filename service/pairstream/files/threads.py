"""Arrow and the kernels release the GIL, so one batch can be worked on while another is read."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_THREADS = 2

_Result = TypeVar("_Result")


def in_order(jobs: Iterable[Callable[[], _Result]], threads: int = _THREADS) -> Iterator[_Result]:
    """Run a few jobs ahead of the caller. They are made in the caller's thread, which alone may block.

    >>> list(in_order([int, str, list]))
    [0, '', []]
    """
    running: deque[Future[_Result]] = deque()
    with ThreadPoolExecutor(threads, "reader") as pool:
        failure = None
        jobs = iter(jobs)
        while True:
            try:
                running.append(pool.submit(next(jobs)))
            except Exception as error:
                failure = error
                break
            if len(running) > _THREADS:
                yield running.popleft().result()
        # What came before a fault in the file still counts.
        while running:
            yield running.popleft().result()
        if not isinstance(failure, StopIteration):
            raise failure


def in_background(job: Callable[..., _Result], *arguments: object) -> Future[_Result]:
    pool = ThreadPoolExecutor(1, "reader")
    result = pool.submit(job, *arguments)
    pool.shutdown(wait=False)
    return result
