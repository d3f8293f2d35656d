"""Dated sales for the tests of trends, and each item's figures by plain sums."""

import random
from collections import Counter
from datetime import UTC, datetime

import numpy as np

from pairstream.common.baskets import Baskets
from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.view import View

DAY = 86_400_000
LAST_DAY = 19_800 * DAY
SHELF = [f"item {number}" for number in range(40)]


def steady(days, a_day, seed=0, longest=5, shelf=SHELF):
    """Items and a time for each sale, in order up to LAST_DAY. No item's chance ever changes."""
    draw = random.Random(seed)
    chances = [1 / (rank + 1) for rank in range(len(shelf))]
    times = sorted(LAST_DAY - draw.randrange(round(days * DAY)) for _ in range(round(days * a_day)))
    return [(sorted(set(draw.choices(shelf, chances, k=draw.randint(1, longest)))), time) for time in times]


def count(miner, sales, removed=False):
    if sales:
        baskets, times = zip(*sales, strict=True)
        miner.change(Baskets.from_lists(list(baskets)), np.array(times), np.full(len(sales), removed))
    return miner


def answering(miner):
    return Answering(View(miner.snapshot()), datetime.now(UTC))


def recent_sales(sales, present, half_life=3 * DAY):
    """Time passes in 128 steps for each half-life. What is later than the present counts as 1."""
    step, sums = round(half_life / 128), Counter()
    for items, time in sales:
        for item in items if time >= 0 else ():
            sums[item] += 0.5 ** (max(present // step - time // step, 0) / 128)
    return sums
