"""What crosses from the consumer to the sidecar: whole, or not at all."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime

import pytest

from pairstream.mining.queries.answering import Answering
from pairstream.mining.queries.query import Query
from pairstream.mining.queries.view import View
from pairstream.state import log
from pairstream.state.container import DamagedError
from pairstream.state.heartbeat import HeartbeatWriter, read_heartbeat
from pairstream.state.results import ResultsReader
from tests.state.publishing import Publishing
from tests.support.exact import Exact, assert_honest_pairs
from tests.support.streams import baskets


def answer_of(snapshot):
    return Answering(View(snapshot), datetime.now(UTC)).top_pairs(Query(k=1000, min_support="1"))


def assert_holds(snapshot, transactions):
    answer = answer_of(snapshot)
    assert answer.transactions == len(transactions)
    assert {(pair.a, pair.b): pair.count for pair in answer} == Exact(transactions).count


def read(folder, reader=None):
    return (reader or ResultsReader(folder)).read(read_heartbeat(folder).results)


def test_a_reader_that_follows_and_one_that_starts_late_see_the_same(tmp_path):
    follower, bases = ResultsReader(tmp_path), set()
    with Publishing(tmp_path, max_pairs=500) as consumer:
        for seed in range(20):
            consumer.add(baskets(seed, 30))
            assert_holds(read(tmp_path, follower), consumer.counted)
            assert_holds(read(tmp_path), consumer.counted)
            (base,) = (tmp_path / "live").glob("*.base")
            bases.add(base)
    assert 2 < len(bases) < 20


def test_the_cost_of_forgotten_items_crosses_too(tmp_path):
    follower = ResultsReader(tmp_path)
    with Publishing(tmp_path, max_pairs=200, max_items=24) as consumer:
        for seed in range(40):
            consumer.add(baskets(seed, 3))
            assert_honest_pairs(answer_of(read(tmp_path, follower)), Exact(consumer.counted), 1000)
        assert consumer.miner.items_forgotten


def test_a_reader_beside_a_busy_writer_sees_only_whole_results(tmp_path):
    stream, reader, seen = baskets(1, 3000), ResultsReader(tmp_path), set()
    with Publishing(tmp_path, max_pairs=500) as consumer, ThreadPoolExecutor(1) as background:
        consumer.add(stream[:5])
        for start in range(5, len(stream), 300):
            steps = range(start, min(start + 300, len(stream)), 5)
            writing = background.submit(lambda steps=steps: [consumer.add(stream[n : n + 5]) for n in steps])
            while not writing.done():
                # The files that a report names may be replaced before they are opened.
                with suppress(FileNotFoundError):
                    if report := read_heartbeat(tmp_path):
                        counted = report.status.totals.transactions
                        assert_holds(reader.read(report.results), stream[:counted])
                        seen.add(counted)
            writing.result()
    assert len(seen) > 1


@pytest.mark.parametrize("added", [5, 400], ids=["to the log", "a new base"])
def test_a_write_that_fails_halfway_is_never_read_and_is_made_good(tmp_path, monkeypatch, added):
    def failing(tree, real=log.encode):
        yield b"".join(real(tree))[:200]
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with Publishing(tmp_path, max_pairs=500) as consumer:
        consumer.add(baskets(1, 20))
        with monkeypatch.context() as patch:
            patch.setattr(log, "encode", failing)
            consumer.add(baskets(2, added))
        assert "No space left" in read_heartbeat(tmp_path).status.problems["results"]
        assert_holds(read(tmp_path), consumer.counted[:20])
        assert len(list((tmp_path / "live").glob("*.base"))) == 1
        consumer.publish()
        assert not read_heartbeat(tmp_path).status.problems
        assert_holds(read(tmp_path), consumer.counted)


@pytest.mark.parametrize("pattern", ["*.base", "*.log"])
def test_files_cut_short_by_a_power_failure_are_refused_until_a_consumer_starts(tmp_path, pattern):
    with Publishing(tmp_path) as consumer:
        for seed in range(3):
            consumer.add(baskets(seed, 20))
    (path,) = (tmp_path / "live").glob(pattern)
    os.truncate(path, path.stat().st_size - 1)
    with pytest.raises(DamagedError, match="cut short"):
        read(tmp_path)
    with Publishing(tmp_path) as consumer:
        consumer.add(baskets(9, 20))
        assert_holds(read(tmp_path), consumer.counted)


def test_a_half_written_heartbeat_gives_way_to_the_one_before(tmp_path):
    with Publishing(tmp_path) as consumer:
        consumer.add(baskets(1, 20))
        consumer.add(baskets(2, 20))
    with (tmp_path / "live" / f"heartbeat-{read_heartbeat(tmp_path).sequence % 2}").open("r+b") as newest:
        newest.seek(100)
        newest.write(b"torn")
    assert read_heartbeat(tmp_path).status.totals.messages == 20
    assert_holds(read(tmp_path), consumer.counted[:20])


def test_bases_do_not_pile_up_while_the_heartbeat_cannot_be_written(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with Publishing(tmp_path, max_pairs=1000) as consumer:
        consumer.add(baskets(1, 10))
        monkeypatch.setattr(HeartbeatWriter, "write", refuse)
        for seed in range(5):
            consumer.add(baskets(seed, 400))
        assert len(list(tmp_path.glob("live/*.base"))) == 2
        assert_holds(read(tmp_path), baskets(1, 10))
