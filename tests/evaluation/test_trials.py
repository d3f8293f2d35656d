import pytest

from pairstream import Miner
from pairstream.evaluation.plot import draw
from pairstream.evaluation.trials import default_budgets, run_trial, settings_to_try
from pairstream.evaluation.truth import Truth
from pairstream.mining.settings import MiningSettings
from tests.evaluation.test_truth import corpus_of
from tests.support.exact import Exact
from tests.support.streams import baskets

STREAM = baskets(1, count=17_000, items=60)


@pytest.fixture(scope="module")
def evaluated():
    corpus = corpus_of(STREAM)
    truth = Truth(corpus, 30, "dice", 20)
    shared = MiningSettings.parse(engine="samplecount", measure="dice", min_support=20, tau=200, seed=5)
    return truth, [run_trial(corpus, truth, one) for one in settings_to_try(shared, [3000, 25, 3000])]


def test_a_trial_scores_the_answer_that_a_miner_gives(evaluated):
    _, trials = evaluated
    scores = Exact(STREAM).scores("dice", 20)
    cutoff = sorted(scores.values())[-30]
    assert [trial[:2] for trial in trials] == [(e, b) for e in ("bounded", "samplecount") for b in (25, 3000)]
    for trial in trials:
        own = {"tau": 200} if trial.engine == "samplecount" else {}
        miner = Miner("dice", engine=trial.engine, max_pairs=trial.budget, min_support=20, seed=5, **own)
        miner.update(STREAM)
        answer = miner.top_pairs(30)
        assert (trial.listed, trial.certified) == (len(answer), answer.certified)
        assert trial.recall == sum(scores[pair.a, pair.b] >= cutoff for pair in answer) / 30
        item_recalls = []
        for item in Exact(STREAM).support:
            if true := {
                other: score for pair, score in scores.items() if item in pair for other in set(pair) - {item}
            }:
                best = sorted(true.values())[-10:]
                item_recalls.append(sum(true[one.item] >= best[0] for one in miner.similar(item)) / len(best))
        assert trial.item_recall == pytest.approx(sum(item_recalls) / len(item_recalls))
        errors = [abs(pair.similarity - scores[pair.a, pair.b]) for pair in answer]
        assert trial.error == pytest.approx(sum(errors) / len(errors))
    assert [trial.certified for trial in trials] == [False, True, False, False]


def test_the_plot_shows_each_trial_and_both_order_tests(evaluated):
    truth, trials = evaluated
    recall, error, items, pairs = (
        {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
        for axes in draw(truth, trials).axes
    )
    assert recall["bounded"] + recall["samplecount"] == [[trial.budget, trial.recall] for trial in trials]
    assert error["bounded"] + error["samplecount"] == [[trial.budget, trial.error] for trial in trials]
    assert recall["certified"] == [[3000, 1]]
    for lines in (items, pairs):
        assert [line[250][1] for line in lines.values()] == pytest.approx([0.5, 0.5], abs=0.03)


@pytest.mark.parametrize(
    ("distinct_pairs", "k", "lowest", "highest"),
    [(1, 20, 1, 1), (45, 20, 30, 100), (3_586_797, 20, 10**4, 10**7), (10**12, 20, 3 * 10**4, 3 * 10**7)],
)
def test_default_budgets_span_the_file(distinct_pairs, k, lowest, highest):
    budgets = default_budgets(distinct_pairs, k)
    assert (budgets[0], budgets[-1]) == (lowest, highest)
