"""Imported once by the fork server, so that each process it starts has its code and kernels loaded."""

import pairstream.cli.consume
import pairstream.cli.serve
import pairstream.cli.work
import pairstream.stream.output.job  # noqa: F401
from pairstream.mining.settings import MiningSettings
from pairstream.orders.reader import MessageReader
from pairstream.reading.messages.settings import MessageSettings
from pairstream.warm_up import warm_up_mining, warm_up_queries

warm_up_mining(MiningSettings())
warm_up_queries()
MessageReader(MessageSettings()).warm_up()
