import random

import pytest

from pairstream.common.baskets import Baskets
from pairstream.mining.items import vocabulary as module
from pairstream.mining.items.vocabulary import Vocabulary


@pytest.mark.parametrize("all_collide", [False, True])
def test_names_that_differ_in_one_byte_or_in_length_get_ids_of_their_own(monkeypatch, all_collide):
    def colliding(baskets, seed, real=module._keys):
        keys = real(baskets, seed)
        keys[:, module._HASH] = 0
        return keys

    if all_collide:
        monkeypatch.setattr(module, "_keys", colliding)
    monkeypatch.setattr(module, "_NAMES_AT_ONCE", 100)
    names = ["a" * size for size in range(1, 35)]
    names += [
        name[:at] + other + name[at + 1 :] for name in names for at in range(len(name)) for other in "b\0"
    ]
    stream = random.Random(0).choices(names, k=5000)
    expected = {name: number for number, name in enumerate(dict.fromkeys(stream))}
    vocabulary = Vocabulary()
    for start in range(0, len(stream), 50):
        piece = stream[start : start + 50]
        ids, _ = vocabulary.intern(Baskets.from_lists([piece]), 10_000)
        assert ids.tolist() == [expected[name] for name in piece]
    assert [vocabulary.names.name(item) for item in range(vocabulary.size)] == list(expected)
