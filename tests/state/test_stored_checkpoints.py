"""Every release must go on from the checkpoints of those before it."""

import shutil

import pytest

from pairstream.errors import PairstreamError
from tests.mining.test_core import ask
from tests.state.stored_checkpoints import (
    KINDS,
    SAVED,
    TOPIC_ID,
    TRANSACTIONS,
    messages_of,
    new_checkpointer,
    stored_path,
    stored_versions,
)
from tests.support.exact import Exact, assert_honest_pairs


@pytest.fixture(params=sorted({1, *stored_versions()}), ids="format {}".format)
def resumed(request, tmp_path):
    def load(kind):
        shutil.copy(stored_path(kind, request.param), tmp_path / "checkpoint-0000000001.bin")
        return new_checkpointer(tmp_path, kind).load()

    return load


def finished(resumed, kind):
    step = resumed(kind).step
    step.process(messages_of(kind, SAVED, len(TRANSACTIONS)))
    return step


def counts(answer):
    return {(pair.a, pair.b): pair.count for pair in answer}


@pytest.mark.parametrize("kind", KINDS)
def test_the_offsets_and_totals_are_read(resumed, kind):
    step, of_all_topics = resumed(kind)
    (offsets,) = of_all_topics.topics.values()
    totals = step.totals
    assert (offsets.topic_id, offsets.offsets) == (TOPIC_ID, {0: 61, 1: 2**40})
    assert (offsets.losses, offsets.lost_messages) == (1, 30)
    assert totals.transactions == SAVED - (step.reader.open_groups if kind == "groups" else 0)
    assert [bad.reason for bad in totals.bad_messages] == ([] if kind == "merger" else ["invalid_json"])


@pytest.mark.parametrize("kind", ["plain", "window", "merger"])
def test_counting_goes_on_exactly(resumed, kind):
    answer = ask(finished(resumed, kind).miner)
    assert (answer.transactions, counts(answer)) == (len(TRANSACTIONS), Exact(TRANSACTIONS).count)


def test_open_groups_are_counted_once(resumed):
    assert resumed("groups").step.reader.open_groups
    step = finished(resumed, "groups")
    closed = TRANSACTIONS[: -step.reader.open_groups]
    assert len(closed) > SAVED
    assert counts(ask(step.miner)) == Exact(closed).count


def test_weights_go_on_fading(resumed):
    weights = [0.5 ** (minutes / 60) for minutes in reversed(range(len(TRANSACTIONS)))]
    answer = ask(finished(resumed, "half-life").miner)
    assert counts(answer) == pytest.approx(dict(Exact(TRANSACTIONS, weights).count))


def test_bounds_stay_true_after_pruning_and_forgetting(resumed):
    assert resumed("pruned").step.miner.items_forgotten
    answer = ask(finished(resumed, "pruned").miner)
    assert answer.pairs
    assert_honest_pairs(answer, Exact(TRANSACTIONS), 1000)


def test_samplecount_goes_on_with_its_prefix(resumed):
    answer = ask(finished(resumed, "samplecount").miner)
    assert answer.transactions == len(TRANSACTIONS)
    assert answer.pairs
    assert counts(answer).keys() <= Exact(TRANSACTIONS).count.keys()


def test_a_merger_refuses_a_measure_that_its_summaries_do_not_suit(tmp_path, monkeypatch):
    (tmp_path / "checkpoint-1.bin").write_bytes(stored_path("merger", 1).read_bytes())
    monkeypatch.setitem(KINDS["merger"], "measure", "overlap")
    with pytest.raises(PairstreamError, match="--measure cosine, not overlap"):
        new_checkpointer(tmp_path, "merger").load()
