import threading

from pairstream.errors import PairstreamError
from pairstream.monitoring.problems import Problems
from pairstream.stream.consumer import jobs
from tests.state.clocks import FastClock
from tests.support.waiting import wait_until


def test_a_job_that_fails_is_reported_and_run_again_and_its_last_work_is_waited_for():
    clock = FastClock(10)
    problems = Problems(clock)
    is_mended = threading.Event()
    finished = []

    def run(problems, stop):
        if not is_mended.is_set():
            raise PairstreamError("Can't write to the topic")
        problems.report("output", None)
        stop.wait()
        finished.append(True)

    with jobs.running([jobs.Job("output", "lists", run)], problems, clock):
        wait_until(lambda: problems.current == {"output": "Can't write to the topic"}, "the problem")
        assert not problems.hold_up_reading
        is_mended.set()
        wait_until(lambda: not problems.current, "its end")
        assert not finished
    assert finished == [True]
