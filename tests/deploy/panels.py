"""Asks every query of every panel, of a stack that has `query` and `draws`."""

import re

from tests.deploy.files import dashboards, panel_queries
from tests.support.waiting import wait_until

# Panels with a query that is empty until something happens. The tests make each of these happen.
# Alerts are empty until their fault too: ops/prometheus/alerts_test.yml has each one's.
APPEARS_WITH = {
    "Skipped messages a second, by reason": "a bad message",
    "Trending items": "a trend",
    "Fold time": "a full batch",
    "Checkpoint age": "a checkpoint",
    "Checkpoint size": "a checkpoint",
    "Checkpoint time and failures": "a checkpoint",
    "Age of the oldest id": "ids",
    "Problems": "a missing topic",
    "Alerts": "a missing topic",
    "Messages a second, by worker": "workers",
    "Workers' lag, by partition": "workers",
    "Healthy workers and rewinds": "workers",
    "Summaries published": "workers",
    "Workers' cores in use": "workers",
    "Workers' memory": "workers",
}


def sidecar_variable(stack):
    (query,) = {dashboard["templating"]["list"][0]["query"] for dashboard in dashboards()}
    selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", query).groups()
    ((labels, _),) = wait_until(lambda: stack.query(selector), "a first scrape")
    return labels[label]


def problems_shown(stack):
    ((labels, _),) = stack.query('up{job="pairstream"}')
    (target,) = (target for title, target in panel_queries(labels["instance"], "1m") if title == "Problems")
    return {labels["concern"] for labels, _ in stack.query(target["expr"])}


def wait_for_panels(stack, *events):
    """Every query returns data, unless its panel is listed with an event that is not among these."""
    waiting = [
        (title, target)
        for title, target in panel_queries(sidecar_variable(stack), "1m")
        if APPEARS_WITH.get(title) in (None, *events)
    ]

    def all_have_data():
        waiting[:] = [(title, target) for title, target in waiting if not stack.draws(target)]
        return not waiting

    try:
        wait_until(all_have_data, "every panel")
    except AssertionError as error:
        empty = [(title, target["expr"]) for title, target in waiting]
        raise AssertionError(f"{error}; no data from {empty}") from None
