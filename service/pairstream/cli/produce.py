"""`pairstream produce`"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click
from pydantic import Field

from pairstream.cli.file_input import DATES, FILE, ITEMS, events_with_progress, open_file
from pairstream.cli.options import Section, command
from pairstream.common.settings import Settings
from pairstream.demo.shop import SHOP_RATE, shop_traffic
from pairstream.errors import PairstreamError, SettingsError
from pairstream.files.settings import FileSettings, TimeSettings
from pairstream.orders.records import names_in, packed
from pairstream.process.signals import stop_on_signal
from pairstream.reading.paths import Steps, parse_path, wrapped
from pairstream.reading.settings import MessageSettings
from pairstream.stream.kafka.clients import Connection
from pairstream.stream.kafka.producer import TransactionProducer, as_messages
from pairstream.stream.settings import KafkaSettings

if TYPE_CHECKING:
    from pairstream.files.transactions import TransactionFile


class SendingSettings(Settings):
    rate: float | None = Field(
        default=None,
        gt=0,
        allow_inf_nan=False,
        description=f"Transactions a second. Default: full speed for a file, and {SHOP_RATE} for the shop.",
    )
    shop: bool = Field(default=False, description="Instead of a file, send the demo shop's baskets for ever.")
    message_path: str | None = Field(
        default=None,
        description="Send each transaction with its items at this path, the consumer's --items-path.",
    )


@command(
    ("bootstrap_servers", "topic", "transaction_column", "item_column", "rate"),
    kafka=Section("Kafka", KafkaSettings),
    sending=Section("Sending", SendingSettings),
    reading=FILE,
    items=ITEMS,
    dates=DATES,
)
@click.argument("file", required=False)
def produce(
    file: str | None,
    kafka: KafkaSettings,
    sending: SendingSettings,
    reading: FileSettings,
    items: MessageSettings,
    dates: TimeSettings,
) -> None:
    """Send each transaction of FILE to the topic, as a JSON list. FILE may be -."""
    if sending.shop == (file is not None):
        raise SettingsError("give either a FILE or --shop")
    if sending.shop and dates.time_column:
        raise SettingsError("--time-column is for a FILE, and the shop's baskets happen now")
    steps = () if sending.message_path is None else parse_path(sending.message_path)
    connection = Connection.of(kafka)
    if file is None:
        producer = TransactionProducer(connection, kafka.topic)
        stop = stop_on_signal()
        for baskets in shop_traffic(sending.rate or SHOP_RATE, stop):
            producer.send(_messages(baskets, steps))
        producer.finish()
    else:
        with open_file(file, reading, items, dates) as transactions:
            producer = TransactionProducer(connection, kafka.topic, sending.rate)
            _send_file(transactions, producer, sending.rate, steps)
    click.echo(f"Sent {producer.sent:,} transactions to {kafka.topic}.", err=True)


def _messages(transactions: list[list[str]], steps: Steps) -> Iterator[bytes]:
    return as_messages([wrapped(items, steps) for items in transactions] if steps else transactions)


def _send_file(
    file: "TransactionFile", producer: TransactionProducer, rate: float | None, steps: Steps
) -> None:
    try:
        for events in events_with_progress(file, "Sending", math.ceil(rate / 4) if rate else None):
            distinct = [list(map(bytes.decode, dict.fromkeys(names_in(one)))) for one in packed(events.items)]
            producer.send(_messages(distinct, steps), None if events.time is None else events.time.tolist())
    except (PairstreamError, KeyboardInterrupt) as error:
        # Nothing is ever un-counted, so the user must know where a second try would start repeating.
        producer.finish()
        cause = str(error) or "interrupted"
        raise PairstreamError(f"{cause} (the first {producer.sent:,} transactions were sent)") from None
    producer.finish()
