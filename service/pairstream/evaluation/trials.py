"""Runs an engine over a corpus at one budget, and scores its answer."""

from datetime import UTC, datetime
from typing import NamedTuple

from pairstream.evaluation.corpus import Corpus
from pairstream.evaluation.truth import Truth
from pairstream.mining.bounded.fold import fold
from pairstream.mining.core import CoreMiner
from pairstream.mining.counts.batch import Batch
from pairstream.mining.counts.snapshot import SampledPrefix
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.view import View
from pairstream.mining.settings import MiningSettings

# It ends where a miner still fits in a few gigabytes.
_LADDER = [step * 10**power for power in range(8) for step in (1, 3)]
_RUNGS = 7
_NO_LIMIT = 2**40


class Trial(NamedTuple):
    engine: str
    budget: int
    listed: int
    recall: float
    error: float | None
    certified: bool
    sampled: SampledPrefix | None
    item_recall: float
    """The mean share of an item's true nearest neighbours that `similar` lists."""


def default_budgets(distinct_pairs: int, k: int) -> list[int]:
    """Round numbers, up to the first that holds every pair, and over three powers of ten at most.

    >>> default_budgets(91_685, k=500)
    [1000, 3000, 10000, 30000, 100000]
    """
    highest = next((budget for budget in _LADDER if budget >= distinct_pairs), _LADDER[-1])
    return [budget for budget in _LADDER if min(k, highest) <= budget <= highest][-_RUNGS:]


def settings_to_try(shared: MiningSettings, budgets: list[int]) -> list[MiningSettings]:
    """Both engines at each budget. Only samplecount gets those of the shared settings that are its own."""
    bounded = {"engine": "bounded", "tau": None, "kappa": None, "longest_transaction": None}
    return [
        shared.model_copy(update={**engine, "max_pairs": budget})
        for engine in (bounded, {"engine": "samplecount"})
        for budget in sorted(set(budgets))
    ]


def mined(corpus: Corpus, settings: MiningSettings) -> View:
    miner = CoreMiner(settings)
    for baskets, times in corpus.replay():
        miner.add(baskets, times)
    return View(miner.snapshot())


def folded(view: View) -> View:
    """The same counts with no transaction waiting, which makes queries for best sellers much quicker."""
    counts = view.snapshot.counts
    if (counts.waiting.sizes > view.settings.long_transaction_size).any():
        return view
    summary = fold(view.summary, counts.waiting, counts.now, view.settings, _NO_LIMIT)
    recent = counts.recent.folded(counts.waiting, view.settings.trend_step_ms)
    counts = counts._replace(summary=summary, summary_time=counts.now, waiting=Batch.empty(), recent=recent)
    return View(view.snapshot._replace(counts=counts))


def run_trial(corpus: Corpus, truth: Truth, settings: MiningSettings) -> Trial:
    view = mined(corpus, settings)
    answer = Answering(view, datetime.now(UTC)).top_pairs(Query(k=truth.k, min_count="1"))
    recall, error = truth.accuracy(answer.pairs)
    return Trial(
        settings.engine,
        settings.max_pairs,
        len(answer),
        recall,
        error,
        answer.certified,
        view.sampled,
        truth.item_recall.of(view),
    )
