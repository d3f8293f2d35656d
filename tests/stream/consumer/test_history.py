"""`consume --history`: history plus topic is one count of both."""

from datetime import UTC, datetime

import pytest

from pairstream import Miner, PairstreamError, SettingsError
from pairstream.mining.queries.view import View
from pairstream.state.read_only import open_results
from pairstream.stream.consumer.offsets import SourceOffsets, TopicOffsets
from tests.mining.bounded.test_recency import MODELS, dated, feed
from tests.mining.test_core import ask, exact_count
from tests.state import stored_checkpoints, stored_miners
from tests.state.stored_checkpoints import KINDS, SAVED, TOPIC, TRANSACTIONS, messages_of, new_checkpointer
from tests.stream.consumer.pipeline import Pipeline
from tests.support.exact import Exact
from tests.support.streams import baskets


def test_restarts_never_add_it_again(pipeline, tmp_path):
    history = tmp_path / "history.pairstream"
    pipeline.expected += baskets(99)
    miner = Miner()
    miner.update(pipeline.expected)
    miner.save(history)
    settings = {"history": history, "measure": "jaccard", "checkpoint_interval": "1h"}
    first = pipeline.consume(**settings)
    pipeline.api.wait_status(lambda status: status["transactions"] == 200, "the history alone")
    pipeline.send()
    pipeline.assert_exact()
    assert View(open_results(pipeline.service.state_dir).snapshot).transactions == 300
    first.kill()

    pipeline.send()
    pipeline.run_to_checkpoint(**settings)
    history.unlink()
    pipeline.send()
    pipeline.consume(**settings | {"checkpoint_interval": "100ms"})
    pipeline.assert_exact()
    pipeline.wait_saved()
    beside = Miner.load(pipeline.service.state_dir).top_pairs(1000, min_support=1)
    assert beside.measure == "jaccard"
    assert {(pair.a, pair.b): pair.count for pair in beside} == Exact(pipeline.expected).count


@pytest.mark.parametrize("model", MODELS)
def test_start_from_joins_it_to_a_topic_that_overlaps_it(forking_service, kafka, tmp_path, model):
    records = dated(7, shuffled=False)
    moment = records[170][1]
    miner = Miner(**MODELS[model])
    feed(miner, [record for record in records if record[1] < moment])
    miner.save(tmp_path / "history")
    pipeline = Pipeline(forking_service, kafka, kafka.create_topic(retention_ms=-1))
    stream, times = zip(*records[100:], strict=True)
    pipeline.send_raw(stream, timestamps=[round(seconds * 1000) for seconds in times])
    start = datetime.fromtimestamp(moment, UTC).isoformat()
    pipeline.consume(history=tmp_path / "history", start_from=start, **MODELS[model])
    pipeline.api.wait_read(30)
    pairs = pipeline.api.get("/pairs", k=1000, min_support=2)["pairs"]
    exact = exact_count(model, records)
    expected = {pair: exact.count[pair] for pair in exact.scores(min_support=2)}
    assert {(pair["a"], pair["b"]): pair["count"] for pair in pairs} == pytest.approx(expected)


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Start as the consumer's loop does, count some transactions, and save. Return how many there are."""

    def start(kind="plain", history=None, count=0, **settings):
        with monkeypatch.context() as patch:
            patch.setitem(KINDS, kind, KINDS[kind] | {"history": history} | settings)
            checkpointer = new_checkpointer(tmp_path, kind)
        step = checkpointer.load().step
        if count:
            step.process(messages_of(kind, 0, count))
        topic = KINDS[kind].get("summaries_topic", TOPIC)
        assert checkpointer.save(step, SourceOffsets({topic: TopicOffsets(topic)}, [topic]))
        return ask(step.miner).transactions

    return start


def test_it_is_refused_once_counting_has_begun_without_it(start):
    history = stored_miners.stored_path("plain")
    assert start(count=5) == 5
    with pytest.raises(PairstreamError, match="began without it"):
        start(history=history)
    assert start() == 5


def test_while_the_topic_has_given_nothing_it_can_be_added_and_is_never_lost(start, caplog):
    history = stored_miners.stored_path("plain")
    assert start() == 0
    assert start(history=history) == SAVED
    assert start(history=history, items_path="lines") == SAVED
    assert start(count=5) == SAVED + 5
    assert start(history=stored_miners.stored_path("pruned")) == SAVED + 5
    assert "is not added" in caplog.text


def test_a_merger_and_samplecount_take_it(start, tmp_path):
    history = stored_checkpoints.stored_path("plain", 1)
    assert start("merger", history, len(TRANSACTIONS)) == SAVED + len(TRANSACTIONS)
    for path in tmp_path.glob("checkpoint-*"):
        path.unlink()
    assert start("samplecount", stored_miners.stored_path("samplecount"), 5) == SAVED + 5


@pytest.mark.parametrize(
    ("kind", "history", "message"),
    [
        ("plain", "window", "--window 2h, not unset"),
        ("half-life", "plain", "--half-life unset, not 1h"),
        ("plain", "samplecount", "--engine samplecount"),
        ("merger", "plain", "--measure dice, not cosine"),
    ],
)
def test_a_history_that_does_not_fit_is_refused(start, kind, history, message):
    with pytest.raises(SettingsError, match=message):
        start(kind, stored_miners.stored_path(history))


def test_a_missing_history_is_named(start, tmp_path):
    with pytest.raises(PairstreamError, match=r"--history.*No such file"):
        start(history=tmp_path / "none")
