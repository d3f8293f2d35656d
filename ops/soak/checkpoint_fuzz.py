"""Damages stored checkpoints at random. Each must be refused with a message, or else be fit to count on from.

    python -m ops.soak.checkpoint_fuzz --cases 20000

Half of the cases damage a whole checkpoint, and the others a file of changes. Most get a fresh checksum, so
that they reach the code behind it. Set NUMBA_BOUNDSCHECK=1 and an empty NUMBA_CACHE_DIR to have the kernels
check every index too.
"""

import argparse
import functools
import logging
import math
import random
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
from tests.state.stored_checkpoints import (
    KINDS,
    SAVED,
    TRANSACTIONS,
    messages_of,
    new_checkpointer,
    stored_path,
    stored_versions,
)

_NUMBERS = (0, 1, -1, 2, 7, 255, 2**31, 2**32 - 1, 2**62, 2**63, -(2**63), 10**30, 0.5, math.inf, math.nan)
_OTHERS = (None, True, "", "x", [], [0], {}, {"x": 0})
_STEP = 5


def try_case(folder: Path, seed: int) -> str:
    """Return the outcome. Any exception is a fault."""
    draw = random.Random(seed)
    kind = draw.choice(list(KINDS))
    damage = draw.choices((_change_bytes, _change_signed_bytes, _change_a_value), (1, 3, 6))[0]
    for path in folder.iterdir():
        path.unlink()
    whole = stored_path(kind, draw.choice(stored_versions())).read_bytes()
    files = _chain_after(whole, kind) if draw.random() < 0.5 else {"checkpoint-1.bin": whole}
    damaged = list(files)[-1]
    for name, content in files.items():
        (folder / name).write_bytes(damage(content, draw) if name == damaged else content)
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
                outcomes[try_case(Path(folder), seed)] += 1
            except Exception as error:
                outcomes["faults"] += 1
                print(f"--seed {seed}: {error!r}", flush=True)
    print(", ".join(f"{number:,} {name}" for name, number in outcomes.items()))
    raise SystemExit("faults" in outcomes)


if __name__ == "__main__":
    main()
