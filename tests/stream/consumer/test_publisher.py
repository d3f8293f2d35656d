"""What is published while a fold runs, and after it. The clock is ours, and so is the end of each fold."""

import threading
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from pairstream.mining.bounded import stores
from pairstream.mining.core import CoreMiner
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.view import View
from pairstream.state import log
from pairstream.state.heartbeat import read_heartbeat
from pairstream.state.results import ResultsReader
from tests.mining.bounded.test_removal import apply, history, remaining
from tests.mining.test_core import new_miner
from tests.state.publishing import Publishing
from tests.support.exact import assert_honest_pairs
from tests.support.waiting import wait_until


class Held:
    """A consumer whose folds last until it lets them go, or needs their result."""

    def __init__(self, publishing, folder, monkeypatch, settings):
        self.miner = publishing.miner = CoreMiner(settings, fold_in_background=True)
        self._publishing = publishing
        self._folder = folder
        self._reader = ResultsReader(folder)
        self._view = None
        self._may_end = threading.Event()
        monkeypatch.setattr(stores, "fold", self._holding(stores.fold))

    def _holding(self, fold):
        def held(*arguments):
            # A copy that counts early records folds in the caller's thread.
            if threading.current_thread().name.startswith("fold"):
                self._may_end.wait(20)
            return fold(*arguments)

        return held

    def add(self, steps):
        """Only a fold that starts here, and that nothing here waits for, is held."""
        with self.letting_folds_end():
            apply(self.miner, steps)
        self._publishing.publisher.note_change()

    @contextmanager
    def letting_folds_end(self):
        engine = self.miner._engine
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(type(engine), "_store", property(self._store_now(type(engine)._store.fget)))
            yield

    def _store_now(self, store):
        def let_go(engine):
            self.end_fold()
            return store(engine)

        return let_go

    def end_fold(self):
        self._may_end.set()
        if self.miner.is_folding:
            self.miner._engine._folding.result()
        self._may_end.clear()

    def turn(self, wait=True):
        self._publishing.clock.seconds += 0.3
        with self.letting_folds_end():
            self._publishing.publisher.publish_if_due(self._publishing.status, self.miner, False)
        if wait:
            self._publishing.publisher._finish_writing()

    def published(self):
        self._publishing.publisher._finish_writing()
        self._view = View(self._reader.read(read_heartbeat(self._folder).results), self._view)
        return self._view


def top(view):
    return Answering(view, datetime.fromtimestamp(0, UTC)).top_pairs(Query(k=5))


@pytest.mark.parametrize("model", [None, "half_life", "window"])
@pytest.mark.parametrize("limits", [{}, {"max_items": 20}, {"long_transaction_size": 4}])
def test_bounds_hold_during_a_fold_and_timing_leaves_no_trace(tmp_path, monkeypatch, model, limits):
    # In order of time: while answers include early records, nothing is published during a fold.
    steps = history(4)[:80]
    plain = new_miner(model, max_pairs=12, **limits)
    expected = [top(View(apply(plain, [step]).snapshot())) for step in steps]
    seen_during_folds = 0
    with Publishing(tmp_path) as publishing:
        consumer = Held(publishing, tmp_path, monkeypatch, plain.settings)
        for done, step in enumerate(steps, 1):
            consumer.add([step])
            consumer.turn()
            if consumer.miner.arrivals():
                seen_during_folds += 1
                exact = remaining(model, steps[:done])
                answer = top(consumer.published())
                assert answer.transactions == pytest.approx(exact.transactions)
                assert_honest_pairs(answer, exact, 5)
            if done % 2 or not consumer.miner.arrivals():
                consumer.end_fold()
                consumer.turn()
                found = top(consumer.published())
                assert found.to_dicts() == [pytest.approx(one) for one in expected[done - 1].to_dicts()]
        consumer.end_fold()
    assert seen_during_folds > 2


def test_more_long_transactions_than_a_view_can_hold_wait_for_the_fold(tmp_path, monkeypatch):
    long = ((["a", "b", "c"], 0), False)
    with Publishing(tmp_path) as publishing:
        consumer = Held(publishing, tmp_path, monkeypatch, new_miner(long_transaction_size=2).settings)
        consumer.add([long] * 60)
        consumer.turn()
        assert consumer.published().transactions == 60
        consumer.add([long] * 10)
        consumer.turn()
        assert consumer.published().transactions == 60
        consumer.end_fold()
        consumer.turn()
        assert top(consumer.published())[0].count == 70


def test_a_fold_that_follows_another_at_once_has_its_arrivals_published(tmp_path, monkeypatch):
    """A batch is ten of these, and the first fold ends only when something waits for it."""
    step = ((["a", "b"], 0), False)
    with Publishing(tmp_path) as publishing:
        consumer = Held(publishing, tmp_path, monkeypatch, new_miner(max_pairs=10).settings)
        for done in range(1, 24):
            consumer.add([step])
            consumer.turn()
            assert top(consumer.published()).transactions == done
        assert consumer.miner.is_folding
        assert consumer.miner.folding[0] == 1
        consumer.end_fold()


def test_a_slow_disk_under_a_new_base_does_not_hold_up_reading(tmp_path, monkeypatch):
    may_write = threading.Event()

    def slow(tree, real=log.encode):
        assert may_write.wait(60)
        return real(tree)

    monkeypatch.setattr(log, "encode", slow)
    with Publishing(tmp_path) as publishing:
        consumer = Held(publishing, tmp_path, monkeypatch, new_miner().settings)
        for _ in range(3):
            consumer.add([((["a", "b"], 0), False)])
            consumer.turn(wait=False)
        may_write.set()
        wait_until(lambda: read_heartbeat(tmp_path), "the base")
        assert consumer.published().transactions == 1
        consumer.turn()
        assert consumer.published().transactions == 3


def test_results_that_are_long_overdue_let_a_fold_go_on_for_a_while(tmp_path, monkeypatch):
    step = ((["a", "b"], 0), False)
    with Publishing(tmp_path) as publishing:
        consumer = Held(publishing, tmp_path, monkeypatch, new_miner(max_pairs=10).settings)
        consumer.turn()
        for _ in range(21):
            consumer.add([step])
        publishing.clock.seconds += 2.5
        publishing.publisher.publish_if_due(publishing.status, consumer.miner, has_backlog=True)
        consumer.turn()
        assert consumer.miner.is_folding
        for _ in range(6):
            consumer.turn()
        assert consumer.published().transactions == 21
