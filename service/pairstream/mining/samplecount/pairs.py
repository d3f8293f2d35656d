"""Pairs as single numbers, lower id << 32 | higher id, which sort as the rows of a summary do."""

from typing import Any

import numpy as np

from pairstream.common.arrays import Longs, saved_array

FORGOTTEN = -1


def unpacked(pairs: Longs) -> tuple[Longs, Longs]:
    return pairs >> 32, pairs & 0xFFFFFFFF


def relabelled(pairs: Longs, new_ids: Longs) -> Longs:
    """With item i called `new_ids[i]`. A pair that loses an item becomes FORGOTTEN."""
    result = pairs.copy()
    known = pairs != FORGOTTEN
    first, second = (new_ids[ids] for ids in unpacked(pairs[known]))
    result[known] = np.where(np.minimum(first, second) < 0, FORGOTTEN, first << 32 | second)
    return result


def saved_pairs(value: Any, items: int, *, forgotten_too: bool = False) -> Longs:
    pairs = saved_array(value, np.int64).copy()
    first, second = unpacked(pairs[pairs != FORGOTTEN] if forgotten_too else pairs)
    if ((first < 0) | (first >= second) | (second >= items)).any():
        raise ValueError("a sampled pair is not two known items")
    return pairs
