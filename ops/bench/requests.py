"""Times requests with a client that costs little, since it shares the cores with what it measures."""

import asyncio
import re
import time
from collections.abc import Iterator

from tests.support.service import Api

_CONNECTIONS = 8
_LENGTH = re.compile(rb"content-length: (\d+)")


def requests_per_second(api: Api, targets: Iterator[str], seconds: float) -> float:
    """Each of a few connections sends its next request as soon as it has an answer, which must be a 200."""

    async def ask_until(until: float) -> int:
        reader, writer = await asyncio.open_connection(api.http.base_url.host, api.http.base_url.port)
        answered = 0
        while time.perf_counter() < until:
            writer.write(f"GET {next(targets)} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(_LENGTH.findall(head)[0]))
            if not head.startswith(b"HTTP/1.1 200"):
                raise SystemExit(f"{head!r} {body!r}")
            answered += 1
        writer.close()
        return answered

    async def ask_all() -> float:
        started = time.perf_counter()
        answered = await asyncio.gather(*(ask_until(started + seconds) for _ in range(_CONNECTIONS)))
        return sum(answered) / (time.perf_counter() - started)

    return asyncio.run(ask_all())
