"""Every release must go on from the miners that those before it saved, and from their state folders."""

import shutil

import pytest

from pairstream import BadTransactionError, Miner
from pairstream.state.container import FORMAT_VERSION
from tests.state import stored_checkpoints
from tests.state.stored_checkpoints import SAVED, TRANSACTIONS
from tests.state.stored_miners import KINDS, TIMES, stored_path
from tests.support.exact import Exact, assert_honest_pairs

# Format 1 had no saved miners.
VERSIONS = range(2, FORMAT_VERSION + 1)


def assert_goes_on(miner, kind):
    miner.update(TRANSACTIONS[SAVED:], TIMES[SAVED:])
    answer = miner.top_pairs(100)
    found = {(pair.a, pair.b): pair.count for pair in answer}
    weights = [0.5 ** ((TIMES[-1] - time) / 3600) if kind == "half-life" else 1 for time in TIMES]
    exact = Exact(TRANSACTIONS, weights)
    assert found
    assert answer.transactions == pytest.approx(exact.transactions)
    if kind == "samplecount":
        assert found.keys() <= exact.count.keys()
    elif kind == "pruned":
        assert_honest_pairs(answer, exact, 100)
    else:
        assert found == pytest.approx(dict(exact.count))


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_miner_goes_on_under_its_settings(kind, version):
    miner = Miner.load(stored_path(kind, version))
    assert_goes_on(miner, kind)
    assert miner.top_pairs().measure == "jaccard"
    with pytest.raises(BadTransactionError, match="4 items"):
        miner.update([[1, 2, 3, 4]])


@pytest.mark.parametrize("version", stored_checkpoints.stored_versions())
@pytest.mark.parametrize("kind", [*KINDS, "merger"])
def test_a_state_folder_goes_on(kind, version, tmp_path):
    shutil.copy(stored_checkpoints.stored_path(kind, version), tmp_path / "checkpoint-0000000001.bin")
    assert_goes_on(Miner.load(tmp_path), kind)
    assert len(list(tmp_path.iterdir())) == 1
