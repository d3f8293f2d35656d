"""The bounds on what a waiting batch adds to similarities, beside a matrix product."""

from datetime import UTC, datetime

import numpy as np
import pytest
from scipy import sparse

from pairstream.mining.counts.batch import Batch
from pairstream.mining.measures import CODES
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.meetings import rises
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.view import View
from pairstream.mining.queries.waiting import IndexedBatch
from tests.mining.test_core import new_miner

DIVISORS = {
    "cosine": lambda one, other: np.sqrt(one * other),
    "dice": lambda one, other: (one + other) / 2,
    "all_confidence": np.maximum,
    "overlap": np.minimum,
}


def shop(seed, baskets, items=1000):
    """Zipf's law, and some items bring a twin along."""
    random = np.random.default_rng(seed)
    rows = np.repeat(np.arange(baskets), 1 + random.poisson(4, baskets))
    popularity = 1 / np.arange(3, items + 3)
    drawn = random.choice(items, len(rows), p=popularity / popularity.sum())
    twinned = random.random(len(rows)) < (drawn * 0.618 % 1) ** 4
    places = np.append(rows, rows[twinned]), np.append(drawn, drawn[twinned] ^ 1)
    return sparse.csr_array((np.ones(len(places[0]), np.bool_), places), (baskets, items)).astype(np.int64)


def together(matrix):
    counts = (matrix.T @ matrix).toarray()
    np.fill_diagonal(counts, 0)
    return counts


def bounds_and_truth(matrix, support, measure):
    batch = Batch.empty()._replace(
        items=matrix.indices.astype(np.uint32), sizes=np.diff(matrix.indptr).astype(np.int64)
    )
    waiting = IndexedBatch.empty().extended(batch, np.empty(0), len(support))
    items, bounds = rises(waiting, support, CODES[measure], 5.0)
    own = support[items, None]
    truth = (together(matrix)[items] / DIVISORS[measure](own, np.maximum(own, support))).max(axis=1)
    return items, bounds, truth


@pytest.mark.parametrize("measure", DIVISORS)
@pytest.mark.parametrize("seed", range(3))
def test_no_pair_adds_more_and_most_items_get_far_less_than_their_share(seed, measure):
    matrix = shop(seed, 20_000)
    occurrences = matrix.sum(axis=0)
    support = (occurrences + shop(seed + 9, 10_000 * seed + 1).sum(axis=0)).astype(float)
    items, bounds, truth = bounds_and_truth(matrix, support, measure)
    assert len(items) > 900
    assert (bounds >= truth * (1 - 1e-12)).all()
    assert np.median(bounds / (occurrences[items] / support[items])) < 0.4


def test_a_counter_that_overflows_still_bounds():
    matrix = sparse.csr_array(np.ones((70_000, 2), np.int64))
    _, bounds, truth = bounds_and_truth(matrix, np.full(2, 70_000.0), "cosine")
    assert bounds.tolist() == truth.tolist() == [1, 1]


@pytest.mark.parametrize("measure", DIVISORS)
def test_live_rankings_stay_exact_while_the_best_sellers_change(measure):
    miner = new_miner(min_support=10)
    pieces = [shop(seed, 1500) for seed in range(12)]
    pieces[6:] = [piece[:, ::-1] for piece in pieces[6:]]
    view = None
    for done, piece in enumerate(pieces, 1):
        miner.add_numbered(piece.indices.astype(np.uint32), np.diff(piece.indptr).astype(np.int64))
        if done == 3:
            miner.portable_counts()
        view = View(miner.snapshot(), view, is_live=True)
        answer = Answering(view, datetime.fromtimestamp(0, UTC)).top_pairs(Query(k=60, measure=measure))
        matrix = sparse.vstack(pieces[:done]).tocsr()
        matrix = matrix[:, matrix.sum(axis=0) >= 10]
        support = matrix.sum(axis=0)
        scores = np.triu(together(matrix) / DIVISORS[measure](support[:, None], support))
        assert [pair.similarity for pair in answer] == pytest.approx(np.sort(scores, None)[:-61:-1])
