"""The difference between two saved trees, found by hashing their arrays block by block.

It needs no knowledge of what the arrays mean, and no copy of the earlier ones. It is small as long as
whoever owns a large array appends to it or changes it in place, and doesn't shift it.
"""

import secrets
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xxhash
from numpy.typing import NDArray

from pairstream.common.arrays import Longs, Tree, Words, saved_array

_BLOCK_BYTES = 4096
_PATCH_KEY = "$patch"
# Random, so that no message can be made to collide. Hashes never leave the process.
_SEED = secrets.randbits(64)

_Place: TypeAlias = tuple[str | int, ...]


class _Blocks(NamedTuple):
    dtype: np.dtype[Any]
    hashes: Words


class Outline:
    """Enough of a tree to tell later what has changed."""

    def __init__(self, tree: Tree) -> None:
        self._arrays = {place: _blocks(values) for place, values in _arrays(tree).items()}

    def changed_bytes(self, earlier: "Outline") -> int:
        """At most this much of the arrays differs."""
        return _BLOCK_BYTES * sum(int(self._changed(place, earlier).sum()) for place in self._arrays)

    def patch(self, tree: Tree, earlier: "Outline") -> Tree:
        """This outline's tree, with each array cut down to the runs that differ."""

        def cut_down(place: _Place, values: NDArray[Any]) -> Tree:
            edges = np.flatnonzero(np.diff(self._changed(place, earlier), prepend=False, append=False))
            edges = np.minimum(edges * (_BLOCK_BYTES // values.itemsize), len(values))
            runs = [values[start:stop] for start, stop in edges.reshape(-1, 2).tolist()]
            return {_PATCH_KEY: [len(values), edges, np.concatenate([values[:0], *runs])]}

        patch: Tree = _mapped(tree, _is_array, cut_down)
        return patch

    def _changed(self, place: _Place, earlier: "Outline") -> NDArray[np.bool_]:
        dtype, hashes = self._arrays[place]
        changed = np.ones(len(hashes), np.bool_)
        before = earlier._arrays.get(place)
        if before is not None and before.dtype == dtype:
            shared = min(len(hashes), len(before.hashes))
            changed[:shared] = hashes[:shared] != before.hashes[:shared]
        return changed


def patched(earlier: Tree, patch: Tree) -> Tree:
    """The later tree. It takes over the earlier one's arrays, which must own their memory and have no views.

    Raises one of `container.MALFORMED` if the patch doesn't fit.
    """
    arrays = _arrays(earlier)

    def applied(place: _Place, node: Tree) -> NDArray[Any]:
        length, edges, values = node[_PATCH_KEY]
        array = arrays.get(place)
        if array is None or array.dtype != values.dtype:
            array = np.empty(0, values.dtype)
        _check_runs(saved_array(edges, np.int64), len(array), length, len(values))
        # In place, or a long chain would copy each growing array once for each patch.
        array.resize(length, refcheck=False)
        taken = 0
        for start, stop in edges.reshape(-1, 2).tolist():
            array[start:stop] = values[taken : taken + stop - start]
            taken += stop - start
        return array

    later: Tree = _mapped(patch, lambda node: isinstance(node, dict) and _PATCH_KEY in node, applied)
    return later


def _check_runs(edges: Longs, old_length: int, length: int, values: int) -> None:
    bounds = [0, *edges.tolist(), length]
    if bounds != sorted(bounds) or len(edges) % 2 or sum(bounds[2:-1:2]) - sum(bounds[1:-1:2]) != values:
        raise ValueError("a patch's runs contradict each other")
    if length > old_length and not (len(edges) and edges[-2] <= old_length and edges[-1] == length):
        raise ValueError("a patch leaves a gap in an array")


def _blocks(values: NDArray[Any]) -> _Blocks:
    data = np.ascontiguousarray(values).view(np.uint8).data
    starts = range(0, len(data), _BLOCK_BYTES)
    hashes = (xxhash.xxh3_64_intdigest(data[start : start + _BLOCK_BYTES], _SEED) for start in starts)
    return _Blocks(values.dtype, np.fromiter(hashes, np.uint64, len(starts)))


def _is_array(node: object) -> bool:
    return isinstance(node, np.ndarray)


def _arrays(tree: Tree) -> dict[_Place, NDArray[Any]]:
    found: dict[_Place, NDArray[Any]] = {}
    _mapped(tree, _is_array, found.__setitem__)
    return found


def _mapped(
    node: Any, is_leaf: Callable[[Any], bool], change: Callable[[_Place, Any], Any], place: _Place = ()
) -> Any:
    if is_leaf(node):
        return change(place, node)
    if isinstance(node, dict):
        return {key: _mapped(value, is_leaf, change, (*place, key)) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_mapped(value, is_leaf, change, (*place, at)) for at, value in enumerate(node)]
    return node
