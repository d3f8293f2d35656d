"""Runs in the container. Waits until the demo on the given port serves its page and some pairs."""

import http.client
import json
import sys
import time

PATIENCE_SECONDS = 180


def get(path: str) -> bytes:
    connection = http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]), timeout=10)
    connection.request("GET", path)
    response = connection.getresponse()
    if response.status != http.HTTPStatus.OK:
        raise OSError(f"{path} answers {response.status}")
    return response.read()


problem = "there are no pairs"
deadline = time.monotonic() + PATIENCE_SECONDS
while time.monotonic() < deadline:
    try:
        if json.loads(get("/pairs"))["pairs"] and b"<title>" in get("/"):
            sys.exit(0)
    except OSError as error:
        problem = str(error)
    time.sleep(0.5)
sys.exit(problem)
