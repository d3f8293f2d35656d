"""Imported once by the fork server, so that each process it starts has its code and kernels loaded."""

import gc
import pickle

import pairstream.cli.consume
import pairstream.cli.serve
import pairstream.cli.work
import pairstream.stream.output.job  # noqa: F401
from pairstream import Miner
from pairstream.mining.settings import MiningSettings
from pairstream.orders.reader import MessageReader
from pairstream.reading.settings import MessageSettings
from pairstream.warm_up import warm_up_mining, warm_up_queries

warm_up_mining(MiningSettings())
warm_up_queries()
for reading in ({}, {"group_by": "a"}, {"id_path": "id"}, {"id_path": "id", "group_by": "a"}):
    MessageReader(MessageSettings(**reading)).warm_up()
# What restoring, merging and asking take.
miner = Miner()
miner.update([["a", "b"], ["a", "c"]])
miner.merge(pickle.loads(pickle.dumps(miner)))
miner.top_pairs()
# Or each process's first collection would copy all of these pages.
gc.freeze()
