"""Files as people save them."""

from pairstream.reading.files.settings import FileSettings

__all__ = ["FileSettings"]
