"""An array that is only appended to, at a cost that depends on what is added and not on what is there."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Growing:
    def __init__(self, first: NDArray[Any]) -> None:
        """It copies all that it is given, so the file that this came from can leave memory."""
        self._buffer = np.empty(0, first.dtype)
        self.values = self._buffer
        """Later additions leave an earlier result as it is."""
        self.append(first)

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
