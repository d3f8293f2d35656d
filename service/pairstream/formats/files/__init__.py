"""Files as people save them, read as transactions."""

from pairstream.formats.files.reader import TransactionFile, open_transactions
from pairstream.formats.files.settings import FileSettings, TimeSettings

__all__ = ["FileSettings", "TimeSettings", "TransactionFile", "open_transactions"]
