"""Compares what a consumer serves, and what it has sent to its output topic, with a plain count."""

import json
import math
import time

from tests.support.broker import Broker
from tests.support.exact import Exact
from tests.support.service import Api
from tests.support.waiting import wait_until

_LIST_LENGTH = 10
_PATIENCE_SECONDS = 300


def check_counts(api: Api, messages: int, exact: Exact) -> None:
    def is_done(status: dict[str, int]) -> bool:
        return status["messages"] >= messages and status["lag"] == 0 and status["open_groups"] == 0

    status = api.wait_status(is_done, f"{messages} messages, and every order closed", _PATIENCE_SECONDS)
    assert status["messages"] == messages, f"{status['messages']} messages were read, of {messages}"
    assert not status["lost_messages"] and not status["truncated_messages"], status
    api.assert_serves(exact)


def check_output(kafka: Broker, topic: str, exact: Exact) -> None:
    min_count = 1 + (exact.transactions >= 1000) + (exact.transactions >= 10_000)
    best = {item: exact.recommendations([item], min_count=min_count) for item in exact.support}

    def is_right(item: str, listed: list[dict[str, float]]) -> bool:
        scores = sorted(best[item].values(), reverse=True)[:_LIST_LENGTH]
        return len(listed) == len(scores) and all(
            one["count"] == exact.together(item, one["item"])
            and math.isclose(one["score"], score)
            and math.isclose(best[item][one["item"]], score)
            for one, score in zip(listed, scores, strict=True)
        )

    def has_converged() -> bool:
        time.sleep(1)
        latest = {one.key().decode(): one.value() for one in kafka.read_all(topic)}
        lists = {item: json.loads(value)["items"] for item, value in latest.items() if value}
        wanted = {item for item in best if best[item]}
        return lists.keys() == wanted and all(is_right(*one) for one in lists.items())

    wait_until(has_converged, "the output topic to equal the exact lists", _PATIENCE_SECONDS)
