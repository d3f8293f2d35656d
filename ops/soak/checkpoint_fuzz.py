"""Damages stored checkpoints at random. Each must be refused with a message, or else be fit to count on from.

    python -m ops.soak.checkpoint_fuzz --cases 20000

Most cases damage a whole checkpoint or a file of changes, and mostly with a fresh checksum, so that they
reach the code behind it. Every fourth damages or deletes any file of a folder that remembers orders, and what
is then counted must be exact. Set NUMBA_BOUNDSCHECK=1 and an empty NUMBA_CACHE_DIR to have the kernels check
every index too.
"""

import argparse
import contextlib
import functools
import logging
import math
import random
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import xxhash

from pairstream.errors import PairstreamError
from pairstream.mining.queries.rankers import prepare
from pairstream.mining.queries.view import View
from pairstream.state import checkpoints, container
from pairstream.state.checkpoints import list_chains
from pairstream.state.order_store import DATABASE
from tests.mining.test_core import ask
from tests.state import stored_orders
from tests.state.stored_checkpoints import (
    KINDS,
    SAVED,
    TRANSACTIONS,
    messages_of,
    new_checkpointer,
    stored_path,
    stored_versions,
)
from tests.support.exact import Exact

_NUMBERS = (0, 1, -1, 2, 7, 255, 2**31, 2**32 - 1, 2**62, 2**63, -(2**63), 10**30, 0.5, math.inf, math.nan)
_OTHERS = (None, True, "", "x", [], [0], {}, {"x": 0})
_STEP = 5
# One before the last checkpoint, one after it, and one after the damage.
_CANCELLED = (3, 40, 77)


def try_case(folder: Path, seed: int) -> str:
    """Return the outcome. Any exception is a fault."""
    draw = random.Random(seed)
    kind = draw.choice(list(KINDS))
    damage = draw.choices((_change_bytes, _change_signed_bytes, _change_a_value), (1, 3, 6))[0]
    whole = stored_path(kind, draw.choice(stored_versions())).read_bytes()
    files = _chain_after(whole, kind) if draw.random() < 0.5 else {"checkpoint-1.bin": whole}
    damaged = list(files)[-1]
    _fill(folder, files | {damaged: damage(files[damaged], draw)})
    checkpointer = new_checkpointer(folder, kind)
    try:
        checkpoint = checkpointer.load()
        has_fallen_back = bool(checkpointer._files.passed_over)
        assert has_fallen_back or damage is not _change_bytes, "damage got past the checksum"
        if checkpointer.last_checkpoint is None:
            return "counted afresh"
        read = SAVED + (len(files) - 1 - has_fallen_back) * _STEP
        checkpoint.step.process(messages_of(kind, read, len(TRANSACTIONS)))
    except PairstreamError:
        return "refused"
    prepare(View(checkpoint.step.miner.snapshot()))
    assert checkpointer.save(checkpoint.step, checkpoint.offsets)
    return "fell back" if has_fallen_back else "usable"


def try_orders_case(folder: Path, seed: int) -> str:
    """Return the outcome. Any exception is a fault."""
    draw = random.Random(seed)
    kind = draw.choice(list(stored_orders.KINDS))
    files = _folder_with_orders(kind)
    is_in_database = draw.random() < 0.5
    damaged = draw.choice([name for name in files if files[name] and (DATABASE in name) == is_in_database])
    _fill(folder, files | {damaged: _change_bytes(files[damaged], draw)})
    if draw.random() < 0.2:
        (folder / damaged).unlink()
    try:
        _assert_exact_on_replay(folder, kind)
    except PairstreamError:
        if not is_in_database:
            return "refused"
        # Damage that shows only on reading stops the consumer once.
        _assert_exact_on_replay(folder, kind)
    return "exact"


def _assert_exact_on_replay(folder: Path, kind: str) -> None:
    """With ids, reading everything again does no harm, wherever the checkpoint was."""
    checkpointer = new_checkpointer(folder, kind, stored_orders.KINDS)
    baskets = dict(enumerate(stored_orders.BASKETS))
    with contextlib.closing(checkpointer.store):
        step = checkpointer.load().step
        assert step.totals.messages, "it counts again from the start"
        step.process([one for order in baskets for one in stored_orders.messages_of(kind, order, order)])
        for order in (stored_orders.CANCELLED, *_CANCELLED):
            step.process(_cancellation(kind, order))
            del baskets[order]
    assert {(pair.a, pair.b): pair.count for pair in ask(step.miner)} == Exact(baskets.values()).count


def _cancellation(kind: str, order: int) -> list[Any]:
    return stored_orders.messages_of(kind, order, 200, status="cancelled")


@functools.cache
def _folder_with_orders(kind: str) -> dict[str, bytes]:
    """As a crash leaves it: the journal and the database are ahead of the last checkpoint."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(stored_orders.stored_folders(kind)[-1], name, dirs_exist_ok=True))
        checkpointer = new_checkpointer(folder, kind, stored_orders.KINDS)
        step, offsets = checkpointer.load()
        step.process(_cancellation(kind, _CANCELLED[0]))
        assert checkpointer.save(step, offsets)
        step.process(_cancellation(kind, _CANCELLED[1]))
        checkpointer.store.state()
        checkpointer.store.close()
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def _fill(folder: Path, files: dict[str, bytes]) -> None:
    """With these files and no others."""
    shutil.rmtree(folder)
    folder.mkdir()
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)


@functools.cache
def _chain_after(stored: bytes, kind: str) -> dict[str, bytes]:
    """The same state in today's format, and then two files of changes."""
    with (
        tempfile.TemporaryDirectory() as name,
        # A state this small would always be saved whole.
        patch.multiple(checkpoints, _ALWAYS_WHOLE_BYTES=0, _MOST_GROWTH=math.inf),
    ):
        folder = Path(name)
        (folder / "checkpoint-1.bin").write_bytes(stored)
        checkpointer = new_checkpointer(folder, kind)
        step, offsets = checkpointer.load()
        assert checkpointer.save(step, offsets)
        for start in (SAVED, SAVED + _STEP):
            step.process(messages_of(kind, start, start + _STEP))
            assert checkpointer.save(step, offsets)
        chain = list_chains(folder)[-1]
        assert len(chain.changes) == 2
        return {path.name: path.read_bytes() for path in chain.files}


def _change_bytes(whole: bytes, draw: random.Random) -> bytes:
    changed = bytearray(whole)
    at = draw.randrange(len(whole))
    changed[at] ^= draw.choice((1 << draw.randrange(8), draw.randrange(1, 256)))
    return bytes(changed[:at] if draw.random() < 0.2 else changed)


def _change_signed_bytes(whole: bytes, draw: random.Random) -> bytes:
    body = _change_bytes(whole[:-8], draw)
    return body + xxhash.xxh3_64_intdigest(body).to_bytes(8, "little")


def _change_a_value(whole: bytes, draw: random.Random) -> bytes:
    tree = container.decode(whole)
    parent, key = draw.choice(list(_places(tree)))
    if draw.random() < 0.1:
        del parent[key]
    elif isinstance(parent[key], np.ndarray) and draw.random() < 0.8:
        parent[key] = _changed_array(parent[key], draw)
    else:
        parent[key] = draw.choice(_NUMBERS + _OTHERS)
    # In the file's own format, so that the damage meets the migrations too.
    with patch.object(container, "FORMAT_VERSION", container.version_of(whole)):
        return b"".join(container.encode(tree))


def _places(node: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from _places(node[key])


def _changed_array(values: Any, draw: random.Random) -> Any:
    if not len(values) or draw.random() < 0.4:
        return draw.choice(
            (values[:-1], values[::-1], np.resize(values, len(values) + 1), values.astype("f4"))
        )
    with np.errstate(invalid="ignore"):
        values[draw.randrange(len(values))] = np.array(float(draw.choice(_NUMBERS))).astype(values.dtype)
    return values


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    outcomes = Counter[str]()
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(arguments.seed, arguments.seed + arguments.cases):
            try:
                outcomes[(try_case if seed % 4 else try_orders_case)(Path(folder), seed)] += 1
            except Exception as error:
                outcomes["faults"] += 1
                print(f"--seed {seed}: {error!r}", flush=True)
    print(", ".join(f"{number:,} {name}" for name, number in outcomes.items()))
    raise SystemExit("faults" in outcomes)


if __name__ == "__main__":
    main()
