"""`Miner.popular` and `Miner.trending`, through merges, saving and removals."""

from collections import Counter

import pytest

from pairstream import Miner, SettingsError
from tests.mining.sales import DAY, LAST_DAY, recent_sales, steady

SALES = steady(days=30, a_day=30) + [(["charcoal"], LAST_DAY)] * 20
HOAX = [(["hoax"], LAST_DAY - DAY)] * 40


def miner_of(sales):
    miner = Miner()
    miner.update(*zip(*sales, strict=True))
    return miner


def test_a_trend_survives_a_merge_and_a_file_and_goes_with_its_orders(tmp_path):
    miner = miner_of((SALES + HOAX)[::2])
    miner.merge(miner_of((SALES + HOAX)[1::2]))
    miner.save(tmp_path / "shop.pairstream")
    miner = Miner.load(tmp_path / "shop.pairstream")
    assert {one.item for one in miner.trending()} == {"charcoal", "hoax"}
    assert [one.item for one in miner.trending(exclude="charcoal")] == ["hoax"]
    miner.remove(*zip(*HOAX, strict=True))
    (trend,) = miner.trending()
    assert (trend.item, trend.recent) == ("charcoal", 20)
    assert trend.usual == pytest.approx(
        20 * recent_sales(SALES, LAST_DAY).total() / sum(len(items) for items, _ in SALES)
    )


def test_without_timestamps_there_are_best_sellers_but_no_times():
    miner = Miner()
    miner.update(items for items, _ in SALES)
    support = Counter(item for items, _ in SALES for item in items)
    assert [(one.item, one.support) for one in miner.popular(3)] == support.most_common(3)
    assert miner.trending().as_of is None
    assert "There are no times to go by" in miner.trending().hint
    with pytest.raises(SettingsError, match="no catalogue"):
        miner.popular(where="kind=odd")
