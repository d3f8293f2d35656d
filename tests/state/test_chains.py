"""Checkpoints that are large enough to be saved as changes."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pairstream.errors import PairstreamError
from pairstream.state import checkpoints
from pairstream.state.checkpoints import Checkpoints
from pairstream.state.read_only import open_miner, read_saved
from tests.state.clocks import StillClock


def tree_at(step):
    """Each step changes one value and appends one."""
    values = np.arange(140_000 + step) + 0.5
    values[: 1000 * step : 1000] = 0
    return {"step": step, "values": values}


def checked_step(tree):
    np.testing.assert_array_equal(tree["values"], tree_at(tree["step"])["values"], strict=True)
    return tree["step"]


def loaded(folder):
    files = Checkpoints(folder, StillClock())
    return files.load(checked_step), files.passed_over


def names(folder):
    return sorted(path.name.replace("000000000", "").removesuffix(".bin") for path in folder.iterdir())


@pytest.fixture
def two_chains(tmp_path):
    """The files of steps 0 to 6. Those of steps 0 and 3 are whole."""
    files = Checkpoints(tmp_path, StillClock())
    return [files.save(tree_at(step), whole=step == 3).files[-1] for step in range(7)]


def test_few_changes_make_small_files_and_the_chain_before_is_kept(tmp_path, two_chains):
    assert [path.stat().st_size < 10_000 for path in two_chains] == [
        False,
        True,
        True,
        False,
        True,
        True,
        True,
    ]
    files = Checkpoints(tmp_path, StillClock())
    assert files.load(checked_step) == 6
    assert files.latest.size == sum(path.stat().st_size for path in two_chains[3:])
    files.save(tree_at(7))
    assert names(tmp_path) == [
        "changes-2-001",
        "changes-2-002",
        "changes-2-003",
        "checkpoint-2",
        "checkpoint-3",
    ]
    assert loaded(tmp_path) == (7, [])


@pytest.mark.parametrize("damage", ["flipped", "emptied", "deleted"])
@pytest.mark.parametrize("step", range(6))
def test_damage_to_any_one_file_costs_only_a_replay_and_is_reported(tmp_path, two_chains, step, damage):
    path = two_chains[step]
    whole = path.read_bytes()
    path.write_bytes(whole[:-20] + bytes([whole[-20] ^ 1]) + whole[-19:] if damage == "flipped" else b"")
    if damage == "deleted":
        path.unlink()
    files = Checkpoints(tmp_path, StillClock())
    assert files.load(checked_step) == read_saved(tmp_path, checked_step) == (6 if step < 3 else step - 1)
    assert len(files.passed_over) == (step >= 3)
    assert all(("missing" if damage == "deleted" else path.name) in fault for fault in files.passed_over)

    # What is left as the spare is the state that was restored.
    spare = files.latest.files
    files.save(tree_at(7)).path.write_bytes(b"")
    assert loaded(tmp_path)[0] == two_chains.index(spare[-1])


def test_changes_are_never_applied_to_another_checkpoint_of_that_name(tmp_path, two_chains):
    two_chains[3].write_bytes(two_chains[0].read_bytes())
    step, (fault,) = loaded(tmp_path)
    assert step == 0
    assert "changes-0000000002-001.bin is no sequel" in fault


def test_changes_alone_are_not_taken_for_a_new_state_or_a_miner(tmp_path, two_chains):
    two_chains[0].unlink()
    two_chains[3].unlink()
    with pytest.raises(PairstreamError, match=r"no checkpoint is good.*2.bin is missing"):
        loaded(tmp_path)
    with pytest.raises(PairstreamError, match="only the changes since another checkpoint"):
        open_miner(two_chains[1])


def test_changes_with_the_wrong_content_are_passed_over(tmp_path):
    files = Checkpoints(tmp_path, StillClock())
    files.save(tree_at(0))
    assert files.save({"values": tree_at(1)["values"]}).changes
    step, (fault,) = loaded(tmp_path)
    assert step == 0
    assert "changes-0000000001-001.bin is unreadable" in fault


def test_a_failed_save_of_changes_loses_none_of_them(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    files = Checkpoints(tmp_path, StillClock())
    files.save(tree_at(0))
    with monkeypatch.context() as full, pytest.raises(OSError, match="No space"):
        full.setattr(os, "fsync", fail)
        files.save(tree_at(1))
    assert names(tmp_path) == ["checkpoint-1"]
    assert files.save(tree_at(2)).changes
    assert loaded(tmp_path) == (2, [])


@pytest.mark.parametrize("cause", ["count", "age", "growth", "deletion"])
def test_a_chain_ends_with_a_whole_checkpoint(tmp_path, monkeypatch, cause):
    clock = StillClock()
    files = Checkpoints(tmp_path, clock)
    first = files.save(tree_at(0)).path
    assert files.save(tree_at(1)).changes
    if cause == "count":
        monkeypatch.setattr(checkpoints, "_MOST_CHANGES", 1)
    elif cause == "age":
        clock.seconds += 3601
    elif cause == "deletion":
        first.unlink()
    step = 140 if cause == "growth" else 2
    assert not files.save(tree_at(step)).changes
    assert loaded(tmp_path) == (step, [])


def test_a_reader_beside_the_writer_always_gets_a_state_that_was_saved(tmp_path):
    files = Checkpoints(tmp_path, StillClock())
    files.save(tree_at(0))
    with ThreadPoolExecutor(1) as background:
        writing = background.submit(lambda: [files.save(tree_at(n), whole=n % 3 == 0) for n in range(1, 40)])
        while not writing.done():
            read_saved(tmp_path, checked_step)
    assert read_saved(tmp_path, checked_step) == len(writing.result())
