from pairstream.stream.consumer.publisher import Backlog


def verdicts(*lags_each_second):
    now = 0
    backlog = Backlog(lambda: now)
    found = []
    for lags in lags_each_second:
        found.append(backlog.lasts(lags))
        now += 1
    return found


def test_a_full_topic_is_a_backlog_from_the_start():
    assert verdicts([], [None, None], [150_000, 150_000]) == [False, False, True]


def test_a_backlog_drains_until_little_is_left_and_a_burst_never_does():
    backlog = Backlog(lambda: 0)
    draining = []
    for lag in (10**6, 100_000, 5000, 100_000, 10**6):
        backlog.lasts([lag])
        draining.append(backlog.is_draining)
    assert draining == [True, True, False, False, False]


def test_a_burst_is_a_backlog_only_once_it_lasts():
    assert verdicts([0], *[[10**6]] * 4, [10], [10**6]) == [False, False, False, False, True, False, False]


def test_only_a_backlog_ends_and_only_when_nothing_is_left():
    backlog = Backlog(lambda: 0)
    ends = []
    for lags in ([300_000, 0], [50_000, 0], [5, 0], [None, None], [0, 0], [0, 0], [5, 0], [0, 0]):
        backlog.lasts(lags)
        ends.append(backlog.has_just_ended)
    assert ends == [False, False, False, False, True, False, False, False]
