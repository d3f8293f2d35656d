"""A batch's messages end to end, as the kernels read them."""

from collections.abc import Sequence

import numpy as np

from pairstream.common.arrays import Bytes, Longs, run_starts
from pairstream.formats.messages.scanner.ordinary_run import RUN_BYTES

_PADDING = bytes(RUN_BYTES)


def packed(pieces: Sequence[bytes | None]) -> tuple[Longs, Bytes]:
    """Return where each piece starts, and their text: a zero byte after each, and more after the last."""
    try:
        sizes = np.fromiter(map(len, pieces), np.int64, len(pieces))  # type: ignore[arg-type]
    except TypeError:
        return packed([piece or b"" for piece in pieces])
    text = bytearray(b"\0").join([*pieces, _PADDING])  # type: ignore[list-item]
    return run_starts(sizes + 1), np.frombuffer(text, np.uint8)
