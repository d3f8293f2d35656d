"""An array that is only appended to, at a cost that depends on what is added and not on what is there."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Growing:
    def __init__(self, first: NDArray[Any]) -> None:
        """`first` is never written to, and is copied only once something is added."""
        self.values = first
        """Later additions leave an earlier result as it is."""
        self._buffer = first

    def append(self, added: NDArray[Any]) -> None:
        if not len(added):
            return
        used = len(self.values)
        needed = used + len(added)
        if needed > len(self._buffer):
            # Pages that are never written cost nothing, so grow in big steps.
            self._buffer = np.empty(8 * needed, self.values.dtype)
            self._buffer[:used] = self.values
        self._buffer[used:needed] = added
        self.values = self._buffer[:needed]
