import random

import numpy as np
import pytest

from pairstream.state.container import decode, encode
from pairstream.state.patches import Outline, patched

TYPES = ["b1", "u1", "u4", "i8", "f8"]


def stored(tree):
    return decode(b"".join(encode(tree, narrow=True)))


def random_array(draw, dtype=None):
    length = draw.choice([0, 1, 511, 512, 513, 1024, 4096, draw.randrange(20_000)])
    highest = draw.choice([1, 2, 200])
    values = np.random.default_rng(draw.getrandbits(32)).integers(highest, size=length)
    return values.astype(dtype or draw.choice(TYPES))


def changed(values, draw):
    edited = values.copy()
    edited[draw.randrange(len(values) + 1) :][:2] = 1
    return draw.choice(
        [
            values,
            edited,
            np.concatenate((edited, random_array(draw, values.dtype))),
            values[: draw.randrange(len(values) + 1)],
            values[::-1],
            values.copy().view(np.int64 if values.itemsize == 8 else np.uint8),
            random_array(draw),
        ]
    )


@pytest.mark.parametrize("seed", range(20))
def test_a_run_of_patches_rebuilds_each_tree(seed):
    draw = random.Random(seed)
    tree = {"step": -1, "arrays": [random_array(draw) for _ in range(4)]}
    rebuilt = stored(tree)
    for step in range(15):
        earlier = Outline(tree)
        arrays = [changed(values, draw) for values in tree["arrays"] if draw.random() < 0.95]
        tree = {"step": step, "arrays": arrays + [random_array(draw)] * (len(arrays) < 4)}
        rebuilt = patched(rebuilt, stored(Outline(tree).patch(tree, earlier)))
        assert rebuilt["step"] == step
        for found, values in zip(rebuilt["arrays"], tree["arrays"], strict=True):
            np.testing.assert_array_equal(found, values, strict=True)


def test_a_patch_holds_only_the_blocks_that_differ():
    values = np.arange(51_200)
    earlier = Outline({"values": values})
    values[[0, 600, 30_000]] = -1
    tree = {"values": np.append(values, 7)}
    length, edges, kept = Outline(tree).patch(tree, earlier)["values"]["$patch"]
    assert (length, len(kept)) == (51_201, 3 * 512 + 1)
    assert edges.tolist() == [0, 1024, 29_696, 30_208, 51_200, 51_201]


@pytest.mark.parametrize(
    ("length", "edges", "values"),
    [
        (5, [], 0),
        (2**62, [4, 6], 2),
        (7, [5, 7], 2),
        (4, [2, 1], 0),
        (4, [-1, 1], 2),
        (4, [0, 2], 1),
        (4, [0], 0),
    ],
)
def test_a_patch_that_does_not_fit_is_refused(length, edges, values):
    patch = {"values": {"$patch": [length, np.array(edges, np.int64), np.ones(values)]}}
    with pytest.raises(ValueError, match="a patch"):
        patched({"values": np.zeros(4)}, patch)
