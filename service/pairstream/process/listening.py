"""Opens a port before any slow start-up, so that a clash is reported at once."""

import http.client
import json
import socket
from contextlib import closing
from typing import Any

from pairstream.errors import PairstreamError


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise PairstreamError(
            f"can't listen on {host}:{port}: {cause}. Give another --port or --host"
        ) from None
    # Connections inherit it. Without it, a response in two writes waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def get_json(url: str, path: str, api_key: str | None = None) -> Any:
    """The answer, or None unless it is a 200. Asks directly, whatever proxy the environment names."""
    headers = {"X-API-Key": api_key} if api_key else {}
    try:
        with closing(http.client.HTTPConnection(url.removeprefix("http://"), timeout=2)) as connection:
            connection.request("GET", path, headers=headers)
            response = connection.getresponse()
            return json.load(response) if response.status == 200 else None
    except (OSError, ValueError, http.client.HTTPException):
        return None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
