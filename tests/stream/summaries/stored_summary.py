"""Writes a small summary in the current format, for later releases to prove that they can read it.

Run: python -m tests.stream.summaries.stored_summary
Once a format has been released, keep its file as it is.
"""

import base64
import json
from datetime import UTC, datetime
from pathlib import Path

from pairstream.state.container import FORMAT_VERSION
from pairstream.state.status import BadMessage, Totals
from pairstream.stream.summaries.worker_summary import split
from tests.stream.worker.support import summary_of

TRANSACTIONS = [["milk", "bread"]] * 3 + [["milk", "thé"]] * 2 + [["bread", "jam", "milk"], ["jam"]]
SETTINGS = {"window": "1h", "max_pairs": 2}
SECONDS = 1_700_000_000


def stored_path(version):
    return Path(__file__).with_name(f"summary-format-{version}.json")


if __name__ == "__main__":
    bad = BadMessage(0, 7, "invalid_json", "cut short", datetime.fromtimestamp(SECONDS, UTC))
    summary = summary_of(TRANSACTIONS, seconds=SECONDS, **SETTINGS)
    whole = summary._replace(totals=Totals(8, 7, {bad.reason: 1}, [bad])).encoded()
    parts = [
        {"key": key.decode(), "value": base64.b64encode(value).decode()} for key, value in split(whole, 1024)
    ]
    stored_path(FORMAT_VERSION).write_text(json.dumps(parts, indent=1) + "\n")
