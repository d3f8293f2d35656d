"""Where the lists go, and how fast."""

from pydantic import Field

from pairstream.common.settings import Duration, Settings
from pairstream.stream.settings import TopicName


class OutputSettings(Settings):
    output_topic: TopicName | None = Field(
        default=None,
        description="Keep this compacted topic current: the key is an item, and the value its /recommend "
        "answer.",
    )
    output_k: int = Field(default=10, ge=1, le=100, description="How many recommendations a message has.")
    output_rate: int = Field(default=1000, ge=1, description="The most messages to send in a second.")
    output_refresh_interval: Duration = Field(
        default=300.0, description="A list in which only the figures have changed is sent at most this often."
    )
