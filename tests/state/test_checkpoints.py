from collections import Counter

import pytest

from ops.soak.checkpoint_fuzz import try_case
from pairstream.errors import PairstreamError
from pairstream.state.checkpoints import Checkpoints
from tests.state.clocks import StillClock


def saved(folder, *numbers):
    checkpoints = Checkpoints(folder, StillClock())
    return [checkpoints.save({"number": number}).path for number in numbers]


def number_in(checkpoints):
    return checkpoints.load(lambda tree: tree["number"])


def test_the_newest_two_are_kept_and_other_files_are_left_alone(tmp_path):
    backup = tmp_path / "checkpoint-0000000009.bin.backup"
    backup.touch()
    assert number_in(Checkpoints(tmp_path, StillClock())) is None
    paths = saved(tmp_path, 1, 2, 3, 4)
    assert sorted(tmp_path.iterdir()) == [*paths[2:], backup]
    assert number_in(Checkpoints(tmp_path, StillClock())) == 4


def test_after_a_fall_back_the_good_one_stays_as_the_spare(tmp_path):
    good, damaged = saved(tmp_path, 1, 2)
    damaged.write_bytes(b"")
    checkpoints = Checkpoints(tmp_path, StillClock())
    assert number_in(checkpoints) == 1
    newest = checkpoints.save({"number": 3}).path
    assert sorted(tmp_path.iterdir()) == [good, newest]


def test_a_whole_file_with_the_wrong_content_is_passed_over(tmp_path):
    checkpoints = Checkpoints(tmp_path, StillClock())
    checkpoints.save({"number": 1})
    checkpoints.save({"other": 2})
    assert number_in(checkpoints) == 1
    assert "unreadable" in checkpoints.passed_over[0]


def test_a_lone_empty_file_is_not_taken_for_a_new_state(tmp_path):
    saved(tmp_path, 1)[0].write_bytes(b"")
    with pytest.raises(PairstreamError, match=r"no checkpoint is good.*cut short"):
        number_in(Checkpoints(tmp_path, StillClock()))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fuzzed_checkpoint_is_refused_or_usable(tmp_path):
    once_faults = (482, 2600, 2757)
    outcomes = Counter(try_case(tmp_path, seed) for seed in (*range(400), *once_faults))
    assert min(outcomes["refused"], outcomes["usable"]) > 40
