"""Saving, loading, pickling and copying."""

import copy
import errno
import os
import pickle
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairstream import Miner, PairstreamError
from pairstream.state import container
from tests.mining.bounded.test_recency import MODELS, dated, feed
from tests.state.stored_checkpoints import SAVED, stored_path
from tests.support.streams import cut

KINDS = [{}, {"engine": "samplecount", "seed": 5}, *MODELS.values()]


def through_a_file(miner):
    with tempfile.TemporaryDirectory() as folder:
        miner.save(Path(folder, "saved"))
        return Miner.load(f"{folder}/saved")


WAYS = [through_a_file, copy.copy, copy.deepcopy, lambda miner: pickle.loads(pickle.dumps(miner))]


def said(miner):
    answer = miner.top_pairs(1000, min_support=0)
    return answer.to_dicts(), answer.transactions, answer.unlisted_at_most, answer.measure


@pytest.fixture
def saved(tmp_path):
    miner = Miner()
    miner.update([["gin", "tonic"]])
    miner.save(tmp_path / "saved")
    return tmp_path / "saved"


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from(KINDS), st.integers(2, 200), st.sampled_from([12, 99]))
def test_a_twin_goes_on_as_the_original_would_and_leaves_it_alone(seed, kind, max_pairs, max_items):
    chosen = {"measure": "overlap", "max_pairs": max_pairs, "max_items": max_items, **kind}
    original = Miner(**chosen)
    twin = Miner(**chosen)
    for way, piece in zip(WAYS, cut(seed, dated(seed, shuffled=seed % 2), 4), strict=True):
        before = said(twin)
        earlier = twin
        twin = way(earlier)
        for miner in (original, twin):
            feed(miner, piece)
            if "engine" not in kind and way is through_a_file:
                miner.merge(miner)
        assert said(twin) == said(original)
        assert said(way(earlier)) == before


def test_the_time_of_the_last_change_is_kept():
    miner = Miner()
    assert through_a_file(miner).top_pairs().updated_at == miner.top_pairs().updated_at


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: data[:5], "cut short"),
        (lambda data: data[:-1], "cut short"),
        (lambda data: data + data, "follow its end"),
        (lambda data: data.replace(b"gin", b"rum"), "checksum"),
        (lambda data: b"a,b\n", "not in pairstream's format"),
        (lambda data: pickle.dumps(Miner()), "not in pairstream's format"),
        (lambda data: b"".join(container.encode({"other": 1})), "neither a saved miner nor a checkpoint"),
        (lambda data: b"".join(container.encode(container.decode(data) | {"miner": {}})), "malformed"),
        (lambda data: b"".join(container.encode(container.decode(data) | {"settings": 1})), "malformed"),
    ],
)
def test_a_bad_file_is_named(saved, spoil, message):
    saved.write_bytes(spoil(saved.read_bytes()))
    with pytest.raises(PairstreamError, match=message) as raised:
        Miner.load(saved)
    assert str(saved) in str(raised.value)


def test_a_later_format_asks_for_an_upgrade(saved, monkeypatch):
    pickled = pickle.dumps(Miner())
    monkeypatch.setattr(container, "FORMAT_VERSION", 1)
    with pytest.raises(PairstreamError, match="Upgrade pairstream"):
        Miner.load(saved)
    with pytest.raises(PairstreamError, match="reads up to format 1"):
        pickle.loads(pickled)


def test_a_missing_file_and_a_folder_without_a_checkpoint(tmp_path):
    with pytest.raises(PairstreamError, match="No such file"):
        Miner.load(tmp_path / "none")
    with pytest.raises(PairstreamError, match="holds no checkpoint"):
        Miner.load(tmp_path)


def test_a_folders_damaged_checkpoint_is_passed_over(tmp_path):
    (tmp_path / "checkpoint-2.bin").write_bytes(stored_path("plain", 1).read_bytes()[:-9])
    with pytest.raises(PairstreamError, match=r"no checkpoint is good.*cut short"):
        Miner.load(tmp_path)
    shutil.copy(stored_path("plain", 1), tmp_path / "checkpoint-1.bin")
    assert Miner.load(tmp_path).top_pairs().transactions == SAVED


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_good_file_and_nothing_else(saved, monkeypatch, fault):
    def failing(descriptor):
        raise fault

    good = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", failing)
    with pytest.raises((PairstreamError, KeyboardInterrupt), match=r"No space|^$"):
        Miner().save(saved)
    assert saved.read_bytes() == good
    assert list(saved.parent.iterdir()) == [saved]


def test_saving_keeps_a_link_and_the_files_mode(saved):
    saved.chmod(0o600)
    link = saved.with_name("link")
    link.symlink_to(saved)
    Miner().save(link)
    assert link.is_symlink()
    assert saved.stat().st_mode & 0o777 == 0o600
    assert Miner.load(saved).top_pairs().transactions == 0


def test_what_is_no_file_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in {".": "a folder", "pipe": "not an ordinary file", "no/file": "no folder"}.items():
        with pytest.raises(PairstreamError, match=message):
            Miner().save(tmp_path / name)


class Labelled(Miner):
    def __init__(self, label):
        super().__init__()
        self.label = label


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_keeps_the_attributes_of_a_subclass(duplicate):
    miner = Labelled("north")
    miner.update([["gin", "tonic"]])
    assert miner.top_pairs()[0].count == 1
    other = duplicate(miner)
    other.update([["gin", "tonic"]])
    assert (type(other), other.label) == (Labelled, "north")
    assert (miner.top_pairs()[0].count, other.top_pairs()[0].count) == (1, 2)


def test_a_miner_with_no_limit_on_a_transaction_can_be_saved(tmp_path):
    Miner(max_transaction_size=float("inf")).save(tmp_path / "miner")
    miner = Miner.load(tmp_path / "miner")
    miner.update([["gin", "tonic"]])
    assert miner.top_pairs()[0].count == 1
