"""Where Kafka is, and how each process uses it."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, ConfigDict, Field, SecretStr, model_validator

from pairstream.common.settings import Duration, Settings


def _check_topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("a topic's name is 1 to 249 letters, digits, dots, dashes or underscores")
    return name


TopicName = Annotated[str, AfterValidator(_check_topic)]
GroupName = Annotated[str, Field(min_length=1)]


class ConnectionSettings(Settings):
    model_config = ConfigDict(hide_input_in_errors=True)

    bootstrap_servers: str = Field(
        default="localhost:9092", min_length=1, description="The brokers, as HOST:PORT, comma-separated."
    )
    kafka_property: tuple[SecretStr, ...] = Field(
        default=(),
        description="A librdkafka property, as KEY=VALUE. May be repeated. "
        "As a variable, sasl.password is PAIRSTREAM_X_SASL_PASSWORD.",
        json_schema_extra={"short": "-X", "metavar": "KEY=VALUE"},
    )
    kafka_properties_file: Path | None = Field(
        default=None,
        description="A file of librdkafka properties, one KEY=VALUE a line.",
        json_schema_extra={"short": "-F"},
    )


class KafkaSettings(ConnectionSettings):
    """For a command that uses one topic."""

    topic: TopicName = Field(default="transactions", description="The topic of transactions.")


class SourceSettings(KafkaSettings):
    """What `consume` and `work` read."""


class ReadingSettings(Settings):
    """What `consume` and `work` share."""

    dead_letter_topic: TopicName | None = Field(
        default=None, description="Deliver each bad message here, unchanged, with its reason in headers."
    )
    accept_data_loss: bool = Field(
        default=False, description="When unread messages are gone from Kafka, count the loss and carry on."
    )
    bad_start_limit: int = Field(
        default=1000, ge=0, description="Stop if this many first messages are all bad. 0 never stops."
    )


class ConsumerSettings(ReadingSettings):
    group: GroupName = Field(
        default="pairstream", description="Checkpointed offsets are committed to this group, for lag tools."
    )
    checkpoint_interval: Duration = Field(default=30.0, description="How often changed state is saved.")
    summaries_topic: TopicName | None = Field(
        default=None, description="Merge the summaries that workers publish here, instead of reading --topic."
    )


class WorkerSettings(ReadingSettings):
    group: GroupName = Field(default="pairstream-workers", description="The group that shares the topic.")
    summaries_topic: TopicName | None = Field(default=None, description="Where to publish. Required.")
    publish_interval: Duration = Field(default=10.0, description="How often a summary is published.")

    @model_validator(mode="after")
    def _need_a_destination(self) -> Self:
        if self.summaries_topic is None:
            raise ValueError("give --summaries-topic, the topic that `consume --summaries-topic` merges")
        return self
