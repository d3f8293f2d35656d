"""`pairstream serve`"""

import logging

from pairstream.api.app import create_server
from pairstream.api.settings import ServerSettings
from pairstream.catalogue.settings import CatalogueSettings
from pairstream.cli.catalogue import CATALOGUE
from pairstream.cli.options import Section, command
from pairstream.common.clock import Clock
from pairstream.errors import SettingsError
from pairstream.process.listening import listen, url_of
from pairstream.process.signals import stop_on_signal
from pairstream.state.files import StateSettings
from pairstream.warm_up import compile_notice

log = logging.getLogger(__name__)


@command(
    ("state_dir", "host", "port", "api_key", "catalogue"),
    state=Section("State", StateSettings),
    http=Section("HTTP", ServerSettings),
    catalogue=CATALOGUE,
)
def serve(state: StateSettings, http: ServerSettings, catalogue: CatalogueSettings) -> None:
    """Serve the results that `pairstream consume` publishes in --state-dir, which this only reads."""
    if state.state_dir.exists() and not state.state_dir.is_dir():
        raise SettingsError(f"--state-dir: {state.state_dir} is not a folder")
    # uvicorn raises the signal again once it has stopped, and the default handler would make that a failure.
    stop = stop_on_signal()
    with listen(http.host, http.port) as listener:
        with compile_notice():
            server = create_server(state.state_dir, http, catalogue, Clock())
        log.info("Serving %s at %s", state.state_dir, url_of(listener))
        if not stop.is_set():
            server.run([listener])
