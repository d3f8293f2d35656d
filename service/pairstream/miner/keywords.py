"""Errors name a setting as a flag. A Python caller knows it as a keyword."""

from collections.abc import Iterator
from contextlib import contextmanager

from pairstream.common.settings import as_keywords
from pairstream.errors import SettingsError


@contextmanager
def naming_keywords() -> Iterator[None]:
    try:
        yield
    except SettingsError as error:
        raise SettingsError(as_keywords(str(error))) from None
