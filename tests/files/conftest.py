from typing import NamedTuple

import pytest

from pairstream.files.settings import FileSettings
from pairstream.files.transactions import TransactionFile
from pairstream.reading.settings import MessageSettings

_NOT_FILE_SETTINGS = ("items_path", "separator", "each", "where", "item_where", "max_transaction_size")


class Reading(NamedTuple):
    baskets: list[list[str]]
    skipped: dict[str, int]
    description: str

    @property
    def sets(self):
        return list(map(set, self.baskets))


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a name that gives no hint, and read them with the given flags."""

    def read(content, **flags):
        path = tmp_path / "export"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = {name: flags.pop(name) for name in _NOT_FILE_SETTINGS if name in flags}
        with TransactionFile(
            str(path), FileSettings.parse(**flags), MessageSettings.parse(**options)
        ) as file:
            # A basket may repeat an item, which counts once.
            baskets = [list(dict.fromkeys(basket)) for chunk in file for basket in chunk.items.to_lists()]
        return Reading(baskets, file.skipped, "\n".join(file.describe()))

    return read
