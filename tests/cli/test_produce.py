import json

from tests.support.service import run
from tests.support.streams import baskets


def test_each_transaction_arrives_once_and_the_partitions_share_them(kafka):
    topic, stream = kafka.create_topic(), [*baskets(5, 99), ["crème fraîche", 'a "b", c']]
    text = "".join(json.dumps(one) + "\n" for one in stream)
    result = run("produce", "-", stdin=text, bootstrap_servers=kafka.address, topic=topic, rate=5000)
    assert (result.returncode, result.stdout) == (0, "")
    assert "Sent 100 transactions" in result.stderr
    arrived = kafka.read_all(topic)
    assert sorted(sorted(json.loads(one.value())) for one in arrived) == sorted(map(sorted, stream))
    assert [one.partition() for one in arrived] == sorted(list(range(4)) * 25)


def test_a_refused_transaction_says_where_a_second_try_would_start(kafka):
    topic, text = kafka.create_topic(), "1 2\n3 4\n" + " ".join(map(str, range(1000))) + "\n5 6\n"
    result = run(
        "produce",
        "-",
        stdin=text,
        bootstrap_servers=kafka.address,
        topic=topic,
        X={"message.max.bytes": 1000},
    )
    assert result.returncode == 1
    assert "transaction 3 was refused" in result.stderr
    assert "the first 2 transactions were sent" in result.stderr
    assert len(kafka.read_all(topic)) == 2


def test_a_json_file_is_split_and_filtered_before_it_is_sent(kafka):
    topic = kafka.create_topic()
    lines = [{"sku": "a", "n": 1}, {"sku": "b", "n": 0}, {"sku": "c", "n": 2}]
    text = json.dumps({"orders": [{"total": 9, "lines": lines}, {"total": 0, "lines": lines}]})
    flags = {"each": "orders[]", "where": "total>0", "items_path": "lines[].sku", "item_where": "n>0"}
    result = run("produce", "-", stdin=text, bootstrap_servers=kafka.address, topic=topic, **flags)
    assert "Left out: 1 row (filtered)" in result.stderr
    assert [json.loads(one.value()) for one in kafka.read_all(topic)] == [["a", "c"]]
