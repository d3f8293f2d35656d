"""What is sent and when, with a dict for the topic."""

import json
import random

import msgspec
import numpy as np
import pytest

from pairstream.mining.core import CoreMiner
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.view import View
from pairstream.mining.settings import MiningSettings
from pairstream.stream.output import updates
from pairstream.stream.output.answers import NO_LIST, Answers, parse_header_value
from pairstream.stream.output.sent import SentKeys
from pairstream.stream.output.updates import Updater
from tests.outputs.shop import (
    NOW,
    STATES,
    add,
    answering,
    catalogue_of,
    known_items,
    layered_catalogue,
    view_in,
)
from tests.support.streams import baskets

HOUR = 3600


@pytest.fixture(autouse=True)
def _small_steps(monkeypatch):
    monkeypatch.setattr(updates, "_STEP_ITEMS", 7)


class Output:
    def __init__(self, refresh_seconds=0):
        self.refresh_seconds = refresh_seconds
        self.latest = {}
        self.log = []
        self.refused = set()
        self.restart()

    def restart(self):
        self.sent = SentKeys()
        digests = [parse_header_value(update.digest) for update in self.latest.values()]
        self.sent.note_read(list(self.latest), digests)
        self.updater = Updater(self.sent, self.send, self.refresh_seconds)

    def send(self, some):
        some = list(some)
        self.log += some
        self.latest |= {update.key: update for update in some if update.key not in self.refused}
        return {update.key for update in some} & self.refused

    def settle(self, answers):
        """Return what was sent, with True for a list and False for a tombstone."""
        self.log = []
        while not self.updater.remove_unknown(answers, 5):
            pass
        while not self.updater.has_swept(answers):
            self.updater.sweep_on(answers)
        while self.updater.refresh(answers, 5):
            pass
        return {update.key.decode(): update.value is not None for update in self.log}

    def assert_current(self, answers):
        one_by_one = answering(answers.view, answers.catalogue)
        expected = {item: one_by_one.recommend([item], Query(k=4)) for item in known_items(answers.view)}
        assert {key.decode(): update.value for key, update in self.latest.items() if update.value} == {
            item: msgspec.json.encode(answer) for item, answer in expected.items() if len(answer)
        }


def answers_of(miner, catalogue=None):
    return Answers(View(miner.snapshot()), catalogue, NOW, Query(k=4))


def miner_of(stream, **settings):
    miner = CoreMiner(MiningSettings(**settings))
    add(miner, stream)
    return miner


@pytest.mark.parametrize("state", STATES)
def test_values_are_recommends_answers_byte_for_byte_and_a_restart_sends_nothing(state):
    output = Output()
    answers = Answers(view_in(state), layered_catalogue(), NOW, Query(k=4))
    assert len(output.settle(answers)) > 3
    output.assert_current(answers)
    output.restart()
    assert output.settle(answers) == {}


def test_a_changed_list_goes_at_once_and_changed_figures_wait_for_their_interval():
    miner = miner_of([["a", "b"], ["a", "b"], ["a", "c"], ["x", "y"]])
    output = Output(HOUR)
    output.settle(answers_of(miner))
    add(miner, [["a", "c"]] * 5)
    answers = answers_of(miner)
    assert output.settle(answers) == {"a": True}
    assert [one["item"] for one in json.loads(output.latest[b"a"].value)["items"]] == ["c", "b"]
    output.sent.rows["sent_at"] -= HOUR
    assert output.settle(answers) == dict.fromkeys("bcxy", True)
    output.assert_current(answers)


def test_a_product_that_is_only_in_the_catalogue_has_a_list_until_its_row_goes():
    miner = miner_of([["a", "b"]] * 3 + [["x", "y"]] * 3)
    rows = [(b"a", b'{"category": "A"}'), (b"b", b'{"category": "B"}'), (b"new", b'{"category": "A"}')]
    output = Output(HOUR)
    answers = answers_of(miner, catalogue_of(rows))
    assert output.settle(answers)["new"]
    expected = answering(answers.view, answers.catalogue).recommend(["new"], Query(k=4))
    assert (output.latest[b"new"].value, expected[0].item) == (msgspec.json.encode(expected), "b")
    output.restart()
    assert output.settle(answers) == {}
    assert output.settle(answers_of(miner, catalogue_of(rows, [(b"new", None)]))) == {"new": False}


def test_the_catalogue_changes_lists_at_once():
    miner = miner_of([["a", "b"], ["p", "q"], ["x", "y"]])
    output = Output(HOUR)
    output.settle(answers_of(miner))
    answers = answers_of(miner, catalogue_of([(b"b", b'{"hidden": true}'), (b"y", b'{"name": "Why"}')]))
    assert output.settle(answers) == {"a": False, "x": True, "y": True}
    output.assert_current(answers)


def test_a_refused_list_is_sent_again_and_holds_up_no_other():
    answers = answers_of(miner_of([["a", "b"]]))
    output = Output(HOUR)
    output.refused = {b"a"}
    output.updater.sweep_on(answers)
    assert list(output.latest) == [b"b"]
    output.refused = set()
    assert output.settle(answers) == {"a": True}


@pytest.mark.parametrize("settings", [{"window": 120}, {"max_items": 30}, {"half_life": 1}])
@pytest.mark.parametrize("seed", range(3))
def test_it_converges_after_restarts_and_changes_in_the_middle_of_sweeps(seed, settings):
    draw = random.Random(seed)
    miner = CoreMiner(MiningSettings(**settings))
    output = Output()
    for turn in range(40):
        season = [[f"{item} of {turn // 4}" for item in one] for one in baskets(turn, 20, items=12)]
        add(miner, season, 20 * turn)
        answers = answers_of(miner)
        output.updater.remove_unknown(answers, draw.randrange(4))
        for _ in range(draw.randrange(4)):
            output.updater.sweep_on(answers)
        output.updater.refresh(answers, 2)
        if draw.random() < 0.2:
            output.restart()
        if turn % 8 == 7:
            output.settle(answers)
            output.assert_current(answers)
    assert sum(update.value is None for update in output.latest.values()) > 10


def test_keys_that_come_and_go_take_no_lasting_memory():
    sent = SentKeys()
    sent.note_read([b"\xff stays"], [(5, 6)])
    for turn in range(200):
        keys = [b"%d-%d" % (turn, number) for number in range(300)]
        sent.note_read(keys, [(2, 3)] * 300)
        sent.note_read(keys, [(NO_LIST, NO_LIST)] * 300)
        assert len(sent.rows) < 2000
    (row,) = np.flatnonzero(sent.has_list)
    assert (sent.key(row), sent.rows[row].tolist()[:2]) == (b"\xff stays", (5, 6))
