"""Scratch space with a place for every item, which is too large to clear or to allocate for each query."""

from typing import NamedTuple

import numpy as np

from pairstream.common.arrays import Floats, Ids
from pairstream.mining.queries.waiting import AHEAD

_MOST_KEPT = 2


class Workspace(NamedTuple):
    """`gather` leaves a row in the first three. Kernels leave `accumulator` and `line_of` zero."""

    partner: Ids
    count: Floats  # type: ignore[assignment]
    error: Floats
    accumulator: Floats
    touched: Ids
    line_of: Ids
    candidate: Ids
    rough_bound: Floats

    @staticmethod
    def for_items(items: int) -> "Workspace":
        size = items + AHEAD
        ids = [np.zeros(size, np.uint32) for _ in range(4)]
        floats = [np.zeros(size) for _ in range(4)]
        return Workspace(ids[0], floats[0], floats[1], floats[2], ids[1], ids[2], ids[3], floats[3])


class Workspaces:
    """Any thread may use it. A workspace that a failure may have left unclean is simply not given back."""

    def __init__(self) -> None:
        self._idle: list[Workspace] = []

    def take(self, items: int) -> Workspace:
        try:
            workspace = self._idle.pop()
            if len(workspace.partner) >= items + AHEAD:
                return workspace
        except IndexError:
            pass
        # Pages that are never written cost nothing, so leave room for more items.
        return Workspace.for_items(2 * items)

    def give_back(self, workspace: Workspace) -> None:
        if len(self._idle) < _MOST_KEPT:
            self._idle.append(workspace)
