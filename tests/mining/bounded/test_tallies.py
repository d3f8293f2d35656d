"""Counts and errors on either side of what fits in a packed word."""

import numpy as np
import pytest

from pairstream import Miner
from pairstream.mining.counts.tallies import Tallies, move_tally, read_tally, write_tally

AMOUNTS = [0, 1, 0.5, 1e-300, 2**15 - 1, 2**15, 2**16 - 1, 2**16, 2**24 + 1, 2**32, 2**53, 1e300]


@pytest.mark.parametrize("whole", [True, False])
def test_every_tally_comes_back_as_it_was_written(whole):
    written = [(float(count), float(error)) for count in AMOUNTS for error in AMOUNTS]
    tallies = Tallies.with_room(len(written) + 5, whole)
    spilled = 0
    for pair, (count, error) in enumerate(written):
        spilled = write_tally(tallies, pair, count, error, spilled)
    tallies.trim(len(written), spilled)
    assert len(tallies.count) == len(written) - (5 * 3 if whole else 0)
    assert tallies.covers(len(written))
    assert [read_tally(tallies, pair) for pair in range(len(written))] == written
    backwards = tallies.reordered(np.arange(len(written))[::-1])
    assert [read_tally(backwards, pair) for pair in range(len(written))] == written[::-1]


@pytest.mark.parametrize("whole", [True, False])
def test_tallies_that_move_up_stay_as_they_were(whole):
    written = [(float(count), float(error)) for count in AMOUNTS for error in AMOUNTS]
    tallies = Tallies.with_room(len(written), whole)
    spilled = 0
    for pair, (count, error) in enumerate(written):
        spilled = write_tally(tallies, pair, count, error, spilled)
    staying = range(1, len(written), 5)
    spilled = 0
    for target, source in enumerate(staying):
        spilled = move_tally(tallies, source, target, spilled)
    tallies.trim(len(staying), spilled)
    assert [read_tally(tallies, pair) for pair in range(len(staying))] == written[1::5]


def test_a_word_that_points_past_the_spilled_tallies_is_noticed():
    assert Tallies(np.array([2**31], np.uint32), np.ones(1), np.ones(1)).covers(1)
    assert not Tallies(np.array([2**31 + 1], np.uint32), np.ones(1), np.ones(1)).covers(1)


def test_large_counts_stay_exact_through_pruning_merging_and_saving(tmp_path):
    repeats = {("a", "b"): 70_000, ("c", "d"): 65_535, ("e", "f"): 65_536}
    random = np.random.default_rng(0)
    miner = Miner(max_pairs=2000, min_support=1000)
    for pair, times in repeats.items():
        miner.update([pair] * times)
        miner.update(random.integers(300, size=(2000, 3)).tolist())
    miner.save(tmp_path / "miner")
    miner.merge(Miner.load(tmp_path / "miner"))
    assert {(one.a, one.b): one.count for one in miner.top_pairs(3)} == {
        pair: 2 * times for pair, times in repeats.items()
    }
