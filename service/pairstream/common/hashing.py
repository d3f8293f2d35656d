"""Hashes and random numbers that are the same in every process and release, as saved state needs."""

import numpy as np

from pairstream.common.arrays import Bytes, Words, inline
from pairstream.common.intrinsics import load_eight_bytes

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


@inline
def word_at(text: Bytes, start: int, stop: int) -> np.uint64:
    """The first one to eight bytes of `text[start:stop]` as a little-endian number."""
    size = min(stop - start, 8)
    word = np.uint64(0)
    if start + 8 <= len(text):
        word = load_eight_bytes(text, start) & (~word >> np.uint64(64 - 8 * size))
    else:
        for at in range(size):
            word |= np.uint64(text[start + at]) << np.uint64(8 * at)
    return word


@inline
def scramble(word: np.uint64) -> np.uint64:
    """SplitMix64's output function (Steele, Lea and Flood 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def hash_text(text: Bytes, start: int, stop: int, seed: np.uint64) -> np.uint64:
    hashed = seed
    for at in range(start, stop, 8):
        hashed = scramble(hashed ^ word_at(text, at, stop))
    return hashed


@inline
def same_text(first: Bytes, first_start: int, second: Bytes, second_start: int, size: int) -> bool:
    difference = np.uint64(0)
    for at in range(0, size, 8):
        difference |= word_at(first, first_start + at, first_start + size) ^ word_at(
            second, second_start + at, second_start + size
        )
    return bool(difference == 0)


def random_state(*seeds: int) -> Words:
    """A generator's whole state: one word, which a checkpoint can hold."""
    return np.random.SeedSequence(seeds).generate_state(1, np.uint64).astype(np.uint64)


@inline
def random_unit(state: Words) -> float:
    """The next uniform number in [0, 1)."""
    state[0] += _GOLDEN_GAMMA
    return float(scramble(state[0]) >> np.uint64(11)) * 2.0**-53
