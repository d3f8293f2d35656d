"""The store must be just as it was at whichever checkpoint it is opened with, whatever happened since."""

import errno
import random
import shutil

import pytest

from ops.soak.checkpoint_fuzz import try_orders_case
from pairstream.common.clock import REAL_CLOCK
from pairstream.errors import PairstreamError
from pairstream.state import journal, order_store
from pairstream.state.container import DamagedError
from pairstream.state.order_index import OrderIndex
from pairstream.state.order_store import OrderStore, StoreUnavailableError

KEYS = [b"key %d" % number for number in range(60)]
DAY = 86400


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(journal, "SEGMENT_BYTES", 3000)
    monkeypatch.setattr(order_store, "_WRITE_AT_CHANGES", 12)
    monkeypatch.setattr(order_store, "_PATIENCE", 3)


class Model:
    """A store beside a dict that is given the same changes."""

    def __init__(self, folder, seed=0):
        self.folder, self.rng, self.now = folder, random.Random(seed), 0
        self.values, self.checkpoints = {}, []
        folder.mkdir(exist_ok=True)
        self.store = OrderStore(folder, lambda: self.now)
        self.store.clear(has_checkpoint=False)

    def put(self, changes):
        self.store.make_room()
        keys = list(changes)
        self.store.put(keys, list(changes.values()), self.store.get(keys))
        self.values |= changes

    def change(self, batches=5):
        for _ in range(batches):
            keys = self.rng.sample(KEYS, 5)
            self.put({key: self.rng.choice([None, *[self.rng.randbytes(30)] * 4]) for key in keys})

    def checkpoint(self):
        self.checkpoints.append((self.store.state(), dict(self.values)))
        self.store.note_checkpoint(is_whole=True)

    def reopen(self, back=0):
        self.store.close()
        del self.checkpoints[len(self.checkpoints) - back :]
        state, values = self.checkpoints[-1]
        self.values = dict(values)
        self.store = OrderStore(self.folder, lambda: self.now)
        self.store.restore(state)
        self.check()

    def check(self):
        assert self.store.get(KEYS) == list(map(self.values.get, KEYS))

    def files(self):
        return sorted(self.folder.glob("orders-*.bin"))


@pytest.fixture
def model(tmp_path):
    made = Model(tmp_path / "state")
    yield made
    made.store.close()


@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_its_checkpoint_whether_the_database_is_ahead_behind_or_gone(tmp_path, seed):
    model = Model(tmp_path / "state", seed)
    database, earlier = model.folder / order_store.DATABASE, tmp_path / "earlier"
    for _ in range(15):
        for _ in range(2):
            model.change(model.rng.choice([0, 1, 20]))
            model.checkpoint()
        model.change(model.rng.choice([0, 10]))
        model.check()
        model.store.close()
        fate = model.rng.choice(["ahead", "ahead", "behind", "gone"])
        if fate != "ahead":
            shutil.rmtree(database, ignore_errors=True)
        if fate == "behind" and earlier.exists():
            earlier.rename(database)
        elif database.exists() and not earlier.exists():
            shutil.copytree(database, earlier)
        model.reopen(back=model.rng.randrange(2))
    model.store.close()


def test_a_database_that_is_only_ahead_or_behind_is_not_built_anew(model, tmp_path, caplog):
    model.change(10)
    model.checkpoint()
    model.change(6)
    model.reopen()
    model.store.close()
    shutil.copytree(model.folder / order_store.DATABASE, tmp_path / "earlier")
    model.change(6)
    model.checkpoint()
    model.store.close()
    shutil.rmtree(model.folder / order_store.DATABASE)
    (tmp_path / "earlier").rename(model.folder / order_store.DATABASE)
    model.reopen()
    assert caplog.text == ""


def test_a_copy_of_the_files_restores_the_checkpoint_from_before_it_began(model, tmp_path):
    backup = Model(tmp_path / "backup")
    for _ in range(10):
        model.change(20)
        model.checkpoint()
    backup.checkpoints = model.checkpoints[-1:]
    for path in model.files():
        model.change(2)
        shutil.copy(path, backup.folder)
    backup.reopen()
    backup.store.close()


def test_the_files_level_off_under_endless_changes(model):
    sizes = []
    for _ in range(150):
        model.change()
        model.checkpoint()
        sizes.append(sum(path.stat().st_size for path in model.files()))
    assert max(sizes[75:]) < 1.5 * max(sizes[:75]) < 150 * 25 * 30
    shutil.rmtree(model.folder / order_store.DATABASE)
    model.reopen(back=1)


def test_a_replaced_value_leaves_the_journal_after_a_week(model):
    model.put({KEYS[0]: b"a secret", KEYS[1]: b"stays"})
    model.checkpoint()
    model.put({KEYS[0]: None})
    for day in range(12):
        model.checkpoint()
        is_there = any(b"a secret" in path.read_bytes() for path in model.files())
        assert is_there or day > 7
        model.now += DAY
        model.store.make_room()
    assert not is_there
    model.store.close()
    shutil.rmtree(model.folder / order_store.DATABASE)
    model.reopen()


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("which", [0, -1])
@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda path: path.unlink(), "missing"),
        (flip, "damaged|cut short|not in pairstream's format"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), "cut short"),
        (lambda path: path.write_bytes(b""), "cut short|no sequel"),
    ],
)
def test_a_missing_or_damaged_file_is_named_and_nothing_else_is_touched(model, which, harm, words):
    for number in range(0, len(KEYS), 12):
        model.put(dict.fromkeys(KEYS[number : number + 12], b"x" * 200))
    model.checkpoint()
    model.store.close()
    harm(model.files()[which])
    before = {path: path.read_bytes() for path in model.files()}
    with pytest.raises(DamagedError, match=rf"orders-0+\d\.bin is .*({words})"):
        model.reopen()
    assert {path: path.read_bytes() for path in model.files()} == before


@pytest.mark.parametrize("pattern", ["*.sst", "MANIFEST-*", "CURRENT"])
def test_a_damaged_database_is_built_anew(model, pattern, caplog):
    model.change(20)
    model.checkpoint()
    model.store.close()
    for path in (model.folder / order_store.DATABASE).glob(pattern):
        path.write_bytes(b"rubbish\n")
    model.reopen()
    assert "anew" in caplog.text


def test_orders_whose_checkpoints_are_gone_are_not_dropped(model):
    model.change()
    model.store.state()
    model.store.clear(has_checkpoint=False)
    assert model.files() == []
    model.checkpoint()
    model.change()
    model.checkpoint()
    with pytest.raises(PairstreamError, match="its checkpoints are missing"):
        model.store.clear(has_checkpoint=False)


def test_no_checkpoint_is_made_of_a_journal_that_has_been_deleted(model):
    model.change()
    model.checkpoint()
    model.files()[0].unlink()
    model.change(1)
    with pytest.raises(OSError, match="deleted"):
        model.checkpoint()


@pytest.mark.parametrize("refusing", [(journal.Journal, "append"), (OrderIndex, "write")])
def test_a_full_disk_makes_it_wait_and_loses_nothing(model, refusing, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    model.change()
    with monkeypatch.context() as patch:
        patch.setattr(*refusing, refuse)
        with pytest.raises(StoreUnavailableError, match="No space left"):
            model.change(100)
    model.change()
    model.check()
    model.checkpoint()
    model.reopen()


def test_nothing_is_written_until_there_is_an_order(tmp_path):
    store = OrderStore(tmp_path, REAL_CLOCK.time)
    store.clear(has_checkpoint=False)
    store.make_room()
    store.restore(store.state())
    assert (store.get([b"key"]), list(tmp_path.iterdir())) == ([None], [])


def test_another_folder_named_orders_is_left_alone(tmp_path):
    own = tmp_path / "orders" / "2025.csv"
    own.parent.mkdir()
    own.write_text("gin,tonic")
    OrderStore(tmp_path, REAL_CLOCK.time).clear(has_checkpoint=False)
    assert own.read_text() == "gin,tonic"


def begin_a_file(model):
    model.files()[-1].with_name("orders-0000000099.bin").touch()


def lose_the_journal(model):
    for path in model.files():
        path.unlink()


@pytest.mark.parametrize("harm", [lambda _: None, begin_a_file, lose_the_journal])
def test_any_trace_of_saved_orders_shows_that_checkpoints_are_missing(model, harm):
    model.change()
    model.checkpoint()
    harm(model)
    with pytest.raises(PairstreamError, match="its checkpoints are missing"):
        model.store.clear(has_checkpoint=False)


def test_a_database_that_was_half_built_is_not_taken_to_an_older_checkpoint(model, monkeypatch):
    model.put({KEYS[0]: b"in the first file"})
    model.checkpoint()
    model.put({KEYS[1]: b"to be replaced"})
    model.checkpoint()
    model.now += 8 * DAY
    model.put({KEYS[1]: b"in the second file"})
    model.checkpoint()
    model.store.make_room()
    model.checkpoint()
    model.store.close()
    shutil.rmtree(model.folder / order_store.DATABASE)

    def die_after(index, *arguments, write=OrderIndex.write):
        write(index, *arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(OrderIndex, "write", die_after)
        model.reopen()
    model.reopen(back=1)


def test_a_folder_with_any_one_file_damaged_is_refused_or_exact(tmp_path):
    assert {try_orders_case(tmp_path, seed) for seed in range(25)} == {"refused", "exact"}
