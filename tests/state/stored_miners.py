"""Writes a small saved miner of each kind in the current format, for later releases to read.

Run: python -m tests.state.stored_miners
Once a format has been released, keep its files as they are.
"""

from pathlib import Path

from pairstream import Miner
from pairstream.state.container import FORMAT_VERSION
from tests.state import stored_checkpoints
from tests.state.stored_checkpoints import SAVED, START_MS, TRANSACTIONS

KINDS = {
    kind: stored_checkpoints.KINDS[kind] | {"measure": "jaccard", "max_transaction_size": 3}
    for kind in ("plain", "pruned", "half-life", "window", "samplecount")
}
TIMES = [START_MS / 1000 + 60 * number for number in range(len(TRANSACTIONS))]


def stored_path(kind, version=FORMAT_VERSION):
    return Path(__file__).with_name("stored") / f"format-{version}-{kind}.pairstream"


if __name__ == "__main__":
    for kind, settings in KINDS.items():
        miner = Miner(**settings)
        miner.update(TRANSACTIONS[:SAVED], TIMES[:SAVED])
        miner.save(stored_path(kind))
