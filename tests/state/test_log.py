import pytest

from pairstream.state.container import DamagedError
from pairstream.state.log import append_entries, read_entries


def test_a_torn_entry_ends_the_reading_and_the_next_append_drops_it(tmp_path):
    path = tmp_path / "log"
    path.touch()
    whole = append_entries(path, 0, [{"number": 1}, {"number": 2}])
    torn = append_entries(path, whole, [{"long": "x" * 500}]) - 1
    found = []
    with pytest.raises(DamagedError, match="cut short"):
        found.extend(read_entries(path.read_bytes()[:torn]))
    assert [entry for entry, _ in found] == [{"number": 1}, {"number": 2}]
    assert sum(size for _, size in found) == whole
    assert append_entries(path, whole, [{"number": 3}]) == path.stat().st_size
    assert [entry["number"] for entry, _ in read_entries(path.read_bytes())] == [1, 2, 3]


def test_a_log_that_was_deleted_is_not_begun_again_in_its_middle(tmp_path):
    with pytest.raises(FileNotFoundError):
        append_entries(tmp_path / "log", 128, [{"number": 3}])
