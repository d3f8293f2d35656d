"""A topic, a sidecar and its consumers, with a record of every transaction that must be counted."""

from prometheus_client.parser import text_string_to_metric_families

from pairstream.state.read_only import read_saved
from tests.support.exact import ROUNDING, Exact
from tests.support.streams import baskets
from tests.support.waiting import wait_until

# An idempotent producer can wait half a second for its id. Nothing is sent while a broker is in trouble.
_QUICK_PRODUCER = {"enable_idempotence": False}


class Pipeline:
    def __init__(self, service, kafka, topic=None, **server_settings):
        self.service, self.kafka, self.topic = service, kafka, topic or kafka.create_topic()
        self.api = service.serve(**server_settings)
        self.expected, self.messages = [], 0

    def consume(self, **settings):
        own = {
            "topic": self.topic,
            "group": self.topic,
            "checkpoint_interval": f"{100 * self.service.speed}ms",
        }
        return self.service.consume(self.kafka, **own | settings)

    def refusal(self, **settings):
        """Start a consumer that must stop by itself, and return its message."""
        return last_words(self.consume(**settings))

    def send(self, count=100, **options):
        """Send transactions that differ from those before."""
        stream = baskets(self.messages, count)
        self.send_raw(stream, counting_as=stream, **options)

    def send_raw(self, values, counting_as=(), topic=None, **options):
        self.kafka.produce(topic or self.topic, values, **_QUICK_PRODUCER | options)
        self.expected += counting_as
        self.messages += len(values)

    def send_and_lose(self, count, topic=None, **options):
        """Send transactions that must never be counted."""
        self.kafka.produce(topic or self.topic, [["lost", "for ever"]] * count, **_QUICK_PRODUCER | options)

    def assert_exact(self):
        """Send something after a restart, or the last consumer's results would satisfy this."""
        status = self.api.wait_read(self.messages)
        assert status["messages"] == self.messages
        self.api.assert_exact(self.expected)
        return status

    def assert_bounds_hold(self):
        """For when the budget is too small for exact counts. Return the answer."""
        answer = self.api.get("/pairs", k=50, min_support=1)
        truth = Exact(self.expected).scores(answer["measure"])
        assert answer["transactions"] == len(self.expected)
        assert answer["pairs"]
        for pair in answer["pairs"]:
            assert pair["lower"] - ROUNDING <= truth.pop((pair["a"], pair["b"])) <= pair["upper"] + ROUNDING
        assert max(truth.values()) <= answer["unlisted_at_most"] + ROUNDING
        return answer

    def run_to_checkpoint(self, **settings):
        """Leave a state folder that holds all that was sent."""
        consumer = self.consume(**settings)
        self.api.wait_read(self.messages)
        assert consumer.stop() == 0

    def status_when(self, condition, what):
        """Unlike `Api.wait_status`, this takes a stale one too."""
        return wait_until(lambda: condition(status := self.api.get("/status")) and status, what)

    def problem(self, kind, words=""):
        """Wait for /status to report it, and return its text."""
        status = self.status_when(
            lambda status: kind in status["problems"] and words in status["problems"][kind],
            f"a problem with {kind} that says {words!r}",
        )
        return status["problems"][kind]

    def wait_untroubled(self):
        return self.api.wait_status(lambda status: not status["problems"], "no problems")

    def metric(self, name, **labels):
        (value,) = (
            sample.value
            for family in text_string_to_metric_families(self.api.http.get("/metrics").text)
            for sample in family.samples
            if sample.name == f"pairstream_{name}" and labels.items() <= sample.labels.items()
        )
        return value

    def checkpoints(self):
        """Oldest first."""
        return sorted(self.service.state_dir.glob("checkpoint-*.bin"))

    def saved_messages(self):
        if not self.checkpoints():
            return 0
        return read_saved(self.service.state_dir, lambda tree: tree["tally"]["messages"])

    def wait_saved(self):
        """Wait until a finished checkpoint holds all that was sent."""
        self.api.wait_read(self.messages)
        wait_until(lambda: self.metric("unsaved_seconds") == 0, "a checkpoint")


def last_words(process, code=1):
    assert process.wait() == code
    (message,) = (line for line in process.log.splitlines() if line.startswith("Error: "))
    return message
