"""Every message counts once, whatever happens to workers, the merger and the broker."""

import psutil
import pytest

from tests.stream.consumer.forking import FAST, ForkingService
from tests.stream.worker.support import Team, metric
from tests.support.waiting import wait_until

REWIND = "Going back to the committed offsets"


def test_counts_are_exact_while_workers_join_leave_die_and_freeze_and_the_merger_dies(kafka, forking_service):
    team, api = Team(kafka, forking_service), forking_service.serve()
    options = {"X": {"transaction.timeout.ms": 4000, "message.max.bytes": 2000}}
    merger = team.merge(checkpoint_interval="1s")
    leaver, victim = (team.work(**options) for _ in range(2))
    sleeper = team.work_with_faults(**options)
    team.wait_shared(leaver, victim, sleeper)

    def wait_for_progress():
        wanted = len(team.sent) + 1
        api.wait_status(lambda status: status["messages"] >= wanted, "more messages", 120)

    with team.traffic():
        wait_for_progress()
        # It never publishes on a timer, so whatever it counts arrives by a rebalance or by its stop.
        joiner = team.work(publish_interval="1h", **options)
        assert leaver.stop() == 0
        team.wait_shared(victim, sleeper, joiner)
        wait_until(lambda: metric(joiner, "messages_read_total"), "the joiner to read")
        api.wait_status(lambda status: status["last_checkpoint"], "a checkpoint")
        victim.kill()
        merger.kill()
        merger = team.merge()
        team.wait_shared(sleeper, joiner)
        # It freezes with counts that it hasn't published, so that it has something to take back.
        order(sleeper, "after_counting freeze")
        wait_frozen(sleeper)
        rewinds = sleeper.log.count(REWIND)
        team.wait_shared(joiner)
        sleeper.thaw()
        wait_until(lambda: sleeper.log.count(REWIND) > rewinds, "the zombie to notice")
        team.wait_shared(sleeper, joiner)
        assert joiner.stop() == 0
        wait_for_progress()
    assert api.wait_read(len(team.sent), 120)["skipped"] == {}
    api.assert_exact(team.sent)
    assert "Resuming from" in merger.log


@pytest.fixture(scope="module")
def pair(kafka, tmp_path_factory):
    """A steady worker, and a faulty one whose transactions outlast its membership."""
    with ForkingService(tmp_path_factory.mktemp("pair"), FAST) as service:
        team = Team(kafka, service)
        yield team, team.work(), team.work_with_faults(X={"transaction.timeout.ms": 120_000})


def order(worker, fault):
    worker.orders.with_suffix(".new").write_text(fault)
    worker.orders.with_suffix(".new").rename(worker.orders)


def wait_frozen(worker):
    wait_until(lambda: psutil.Process(worker.popen.pid).status() == psutil.STATUS_STOPPED, "a freeze")


def strike(team, worker, fault):
    order(worker, fault)
    with team.traffic():
        wait_until(lambda: not worker.orders.exists(), fault)
    if fault.endswith("freeze"):
        wait_frozen(worker)


def test_a_zombie_is_fenced_once_another_has_counted_its_messages(pair):
    team, steady, zombie = pair
    team.wait_shared(steady, zombie)
    rewinds = zombie.log.count(REWIND)
    strike(team, zombie, "before_offsets freeze")
    wait_until(lambda: sum(team.committed()) == len(team.sent), "the other to count everything")
    zombie.thaw()
    wait_until(lambda: zombie.log.count(REWIND) > rewinds, "the zombie to be refused")
    team.send()
    team.assert_published_once()


def test_the_next_owner_waits_for_a_zombie_whose_offsets_are_pending(pair):
    team, steady, zombie = pair
    team.wait_shared(steady, zombie)
    waits = steady.log.count("Waiting for the offsets")
    strike(team, zombie, "before_commit freeze")
    wait_until(lambda: steady.log.count("Waiting for the offsets") > waits, "the other to wait")
    zombie.thaw()
    team.send()
    team.assert_published_once()


@pytest.mark.parametrize("moment", ["before_commit", "after_commit"])
def test_a_commit_with_no_answer_counts_once_whether_or_not_it_happened(pair, moment):
    team, steady, faulty = pair
    team.wait_shared(steady, faulty)
    rewinds = metric(faulty, "worker_rewinds_total")
    strike(team, faulty, f"{moment} time_out")
    wait_until(lambda: metric(faulty, "worker_rewinds_total") > rewinds, "a rewind")
    team.send()
    team.assert_published_once()


def test_a_worker_gets_over_a_client_that_hangs_and_leaves_nothing_behind_when_killed(pair):
    team, steady, faulty = pair
    victim = team.work_with_faults(X={"transaction.timeout.ms": 2000})
    team.wait_shared(steady, faulty, victim)
    strike(team, victim, "before_offsets hang")
    victim.wait_for_log("the Kafka client is stuck")
    team.wait_shared(steady, faulty, victim)
    strike(team, victim, "before_commit die")
    assert victim.wait() == -9
    team.assert_published_once()


def test_workers_and_the_merger_outlive_a_crash_of_the_broker(own_kafka, forking_service):
    team, api = Team(own_kafka, forking_service), forking_service.serve()
    team.merge()
    # A lone Kafka 4.4 can leave a transaction hanging if it ends it while it starts. So both workers are
    # stopped short of their commits, and their transactions outlast the restart.
    options = {"X": {"transaction.timeout.ms": 300_000}}
    committing, other = (team.work_with_faults(**options) for _ in range(2))
    team.wait_shared(committing, other)
    strike(team, other, "before_offsets freeze")
    strike(team, committing, "before_commit freeze")
    own_kafka.stop(kill=True)
    committing.thaw()
    other.thaw()
    own_kafka.start()
    team.send()
    api.wait_read(len(team.sent), 180)
    api.assert_exact(team.sent)
    assert [committing.stop(), other.stop()] == [0, 0]
