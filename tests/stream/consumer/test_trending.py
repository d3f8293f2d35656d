"""/trending on a real broker, through a kill and cancellations."""

import pytest

from tests.mining.sales import DAY, LAST_DAY, recent_sales, steady

SHOP = steady(days=30, a_day=30)


def assert_trends(pipeline, sales, expected):
    pipeline.api.wait_read(pipeline.messages)
    truth = recent_sales(sales, LAST_DAY)
    answer = pipeline.api.get("/trending")
    assert [(one["item"], one["recent"]) for one in answer["items"]] == [
        (item, pytest.approx(truth[item])) for item in expected
    ]


def test_record_times_are_enough(pipeline):
    sales = SHOP + [(["charcoal"], LAST_DAY)] * 20
    pipeline.send_raw([items for items, _ in sales], timestamps=[time for _, time in sales], partition=0)
    pipeline.consume()
    assert_trends(pipeline, sales, ["charcoal"])


def test_a_cancellation_after_a_restart_takes_back_the_weight_that_its_order_had(pipeline):
    settings = {"id_path": "id", "cancel_where": "status=cancelled"}
    sales = [(["hoax"], LAST_DAY - DAY)] * 60 + [(["charcoal"], LAST_DAY - DAY // 2)] * 30 + SHOP
    sales.append((["item 0"], LAST_DAY))
    orders = [{"id": number, "items": items} for number, (items, _) in enumerate(sales)]
    pipeline.send_raw(orders, timestamps=[time for _, time in sales])
    consumer = pipeline.consume(**settings)
    assert_trends(pipeline, sales, ["hoax", "charcoal"])
    pipeline.wait_saved()
    consumer.kill()
    pipeline.send_raw([{"id": number, "status": "cancelled"} for number in range(65)])
    pipeline.consume(**settings)
    assert_trends(pipeline, sales[65:], ["charcoal"])
