"""Open groups through restarts and pauses, and a stream of ids that never ends."""

import time

from tests.support.streams import baskets

HOUR_MS = 3_600_000


def send_lines(pipeline, orders, part, at_ms=None):
    """Send one part of each order, as a message a line."""
    lines = [{"order": key, "sku": item} for key, items in orders.items() for item in items[part]]
    pipeline.send_raw(lines, timestamps=at_ms and [at_ms] * len(lines))


def orders_of_several_lines(seed):
    return {f"{seed}-{number}": items for number, items in enumerate(baskets(seed, 60)) if len(items) > 1}


def assert_counts(pipeline, orders):
    pipeline.api.wait_status(lambda status: status["transactions"] >= len(orders), "the groups to close")
    pipeline.expected = list(orders.values())
    return pipeline.assert_exact()


def test_a_crash_in_mid_order_cuts_no_order_in_two(pipeline):
    settings, orders = (
        {"group_by": "order", "items_path": "sku", "group_gap": "10m"},
        orders_of_several_lines(1),
    )
    consumer = pipeline.consume(**settings)
    send_lines(pipeline, orders, slice(1), HOUR_MS)
    pipeline.wait_saved()
    assert pipeline.api.get("/status")["open_groups"] == len(orders)
    consumer.kill()
    # Only the checkpoint has the first lines now.
    pipeline.kafka.delete_records(pipeline.topic)
    send_lines(pipeline, orders, slice(1, None), HOUR_MS + 1000)
    send_lines(pipeline, {"later": list("abcdefgh")}, slice(None), 2 * HOUR_MS)
    pipeline.consume(**settings)
    assert assert_counts(pipeline, orders)["open_groups"] == 1


def test_groups_on_an_idle_topic_are_counted_once_across_restarts(pipeline):
    settings, orders = {"group_by": "order", "items_path": "sku"}, orders_of_several_lines(1)
    send_lines(pipeline, orders, slice(None), HOUR_MS)
    pipeline.run_to_checkpoint(**settings, group_gap="1h")
    consumer = pipeline.consume(**settings, group_gap="500ms")
    assert assert_counts(pipeline, orders)["open_groups"] == 0
    # No offset has moved, yet this is a change to save.
    pipeline.wait_saved()
    consumer.kill()

    more = orders_of_several_lines(2)
    send_lines(pipeline, more, slice(None), 2 * HOUR_MS)
    consumer = pipeline.consume(**settings, group_gap="500ms")
    assert_counts(pipeline, orders | more)
    assert f"after {sum(map(len, orders.values()))} messages" in consumer.log


def test_a_pause_of_the_consumer_is_not_taken_for_an_idle_topic(pipeline):
    orders = orders_of_several_lines(1)
    consumer = pipeline.consume(group_by="order", items_path="sku", group_gap="10s")
    send_lines(pipeline, orders, slice(1), HOUR_MS)
    pipeline.api.wait_read(pipeline.messages)
    consumer.freeze()
    time.sleep(1)
    send_lines(pipeline, orders, slice(1, None), HOUR_MS + 1000)
    send_lines(pipeline, {"later": list("abcdefgh")}, slice(None), 2 * HOUR_MS)
    time.sleep(11 / pipeline.service.speed - 1)
    consumer.thaw()
    assert_counts(pipeline, orders)


def test_endless_new_ids_are_forgotten_and_the_bounds_stay_true(pipeline):
    limits, sizes = {"max_items": 400, "max_pairs": 1000}, []
    for turn in range(4):
        consumer = pipeline.consume(**limits)
        stream = [[*basket, f"id {turn} {number}"] for number, basket in enumerate(baskets(turn, 3000))]
        # Two that are always forgotten, and come back together.
        stream += [["rare", f"id {turn}"], ["rare", "scarce"]]
        pipeline.send_raw(stream, counting_as=stream)
        status = pipeline.api.wait_read(pipeline.messages)
        assert status["items"] <= 400
        assert status["pairs_held"] <= 1000
        assert status["items_forgotten"] >= 3000 * (turn + 1) - 400
        pipeline.assert_bounds_hold()
        assert consumer.stop() == 0
        sizes.append(pipeline.checkpoints()[-1].stat().st_size)
    assert sizes[-1] < 1.5 * sizes[0]
