"""`pairstream demo`"""

import signal
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import click
from pydantic import Field

from pairstream.api.settings import ServerSettings
from pairstream.catalogue.settings import CatalogueSettings
from pairstream.cli.catalogue import CATALOGUE
from pairstream.cli.file_input import FILE, ITEMS, open_file, with_progress
from pairstream.cli.options import PASSED_ON, Section, command, variable
from pairstream.common.settings import Duration, Settings
from pairstream.demo.broker import EmbeddedBroker
from pairstream.demo.shop import SHOP_RATE, shop_traffic, write_catalogue
from pairstream.errors import SettingsError
from pairstream.files.settings import FileSettings
from pairstream.mining.settings import MiningSettings
from pairstream.process.children import Children
from pairstream.process.listening import get_json, listen, url_of
from pairstream.reading.settings import MessageSettings
from pairstream.stream.settings import TopicName

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class DemoSettings(Settings):
    state_dir: Path | None = Field(
        default=None, description="A new folder for the state. Default: temporary."
    )
    topic: TopicName = Field(default="transactions", description="The topic on the embedded broker.")
    checkpoint_interval: Duration = Field(default=30.0, description="How often changed state is saved.")
    rate: float = Field(default=SHOP_RATE, gt=0, le=1e6, description="The shop's baskets a second.")


@command(
    ("port", "catalogue", "min_support", "transaction_column", "item_column"),
    http=Section("HTTP", ServerSettings),
    running=Section("The demo", DemoSettings),
    catalogue=CATALOGUE,
    mining=Section("Counting", MiningSettings),
    reading=FILE,
    items=ITEMS,
)
@click.argument("file", required=False)
def demo(
    file: str | None,
    http: ServerSettings,
    running: DemoSettings,
    catalogue: CatalogueSettings,
    mining: MiningSettings,
    reading: FileSettings,
    items: MessageSettings,
) -> None:
    """Run a small broker, `consume` and `serve` together, until stopped.

    The traffic is FILE, once and at full speed, or else a generated shop's baskets.
    """
    if running.state_dir and any(running.state_dir.glob("checkpoint-*")):
        raise SettingsError(f"{running.state_dir} already holds counts. Give the demo a new --state-dir")
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt_once)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        transactions = None if file is None else stack.enter_context(open_file(file, reading, items))
        with listen(http.host, http.port) as probe:
            url = url_of(probe)
            port = probe.getsockname()[1]
        state_dir = running.state_dir or Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="pairstream-"))
        )
        broker = EmbeddedBroker(running.topic)
        children = stack.enter_context(Children())
        catalogue_file = catalogue.catalogue
        if file is None and catalogue_file is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="pairstream-"))
            catalogue_file = Path(folder, "catalogue.csv")
            write_catalogue(catalogue_file)
        _start_service(children, broker, state_dir, port, catalogue_file)

        def wait_for(condition: Callable[[], object]) -> None:
            while not condition():
                children.check()
                time.sleep(0.05)

        def wait_until_counted(ends: dict[int, int]) -> None:
            wait_for(lambda: _is_served(url, http, ends))

        wait_for(lambda: get_json(url, "/readyz"))
        if transactions is None:
            for tick, baskets in enumerate(shop_traffic(running.rate, threading.Event())):
                children.check()
                broker.send(baskets, wait_until_counted)
                if tick == 0:
                    wait_until_counted(broker.ends())
                    _announce(url, broker, http, catalogue_file)
        else:
            _announce(url, broker, http, catalogue_file)
            for chunk in with_progress(transactions, "Replaying"):
                broker.send(chunk.to_lists(), wait_until_counted)
            wait_until_counted(broker.ends())
            click.echo(f"All {broker.sent:,} transactions are counted. Serving until Ctrl-C.", err=True)
            wait_for(lambda: False)


def _start_service(
    children: Children, broker: EmbeddedBroker, state_dir: Path, port: int, catalogue: Path | None
) -> None:
    given = click.get_current_context().meta[PASSED_ON]
    # The file's items are found before they are sent.
    shared = {name: str(value) for name, value in given.items()} | {
        variable("items_path"): "",
        variable("separator"): "",
        variable("each"): "",
        variable("where"): "",
        variable("item_where"): "",
        variable("state_dir"): str(state_dir),
    }
    children.start(
        "serve", shared | {variable("port"): str(port), variable("catalogue"): str(catalogue or "")}
    )
    children.start(
        "consume",
        shared
        | {
            variable("bootstrap_servers"): broker.address,
            # The embedded broker holds every fetch for the whole of this time.
            variable("kafka_property"): "fetch.wait.max.ms=20",
            # Another producer can outrun the little that this broker keeps.
            variable("accept_data_loss"): "true",
        },
    )


def _is_served(url: str, http: ServerSettings, ends: dict[int, int]) -> bool:
    """Asks the sidecar, whose answers are a moment behind the consumer's own report."""
    status = get_json(url, "/status", http.api_key.get_secret_value() if http.api_key else None)
    offsets = {one["partition"]: one["offset"] for one in status["partitions"]} if status else {}
    return all(offsets.get(partition, 0) >= end for partition, end in ends.items())


def _announce(url: str, broker: EmbeddedBroker, http: ServerSettings, catalogue: Path | None) -> None:
    names = f"  Names:   {catalogue}, which you may edit\n" if catalogue else ""
    key = " -H 'Authorization: Bearer YOUR_KEY'" if http.api_key else ""
    click.echo(
        f"\n  Page:    {url}/\n  Pairs:   curl{key} '{url}/pairs?k=20'\n"
        f"  Broker:  {broker.address}, topic {broker.topic}\n{names}\nCtrl-C stops everything.\n",
        err=True,
    )


def _interrupt_once(*_: object) -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
