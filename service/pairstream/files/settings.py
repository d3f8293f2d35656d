"""The flags that override each guess about a file."""

import codecs
import contextlib
import re
from datetime import UTC, datetime
from typing import Literal, NamedTuple, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from pairstream.common.settings import Settings
from pairstream.reading.settings import MessageSettings

Layout: TypeAlias = Literal["lines", "json", "baskets", "one-cell", "one-hot", "order-lines"]

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}


def spelled_out(text: str) -> str:
    r"""Turn `tab`, `\t` and the like, which are easier to type than the character, into the character."""
    return "\t" if text == r"\t" else DELIMITERS.get(text, text)


class FileSettings(Settings):
    """Whatever is left unset is detected from the start of the file."""

    layout: Layout | None = Field(None, description="How the file holds its transactions. Default: detected.")
    transaction_column: str | None = Field(
        None, description="The column that identifies a transaction, by name or by number from 1."
    )
    item_column: str | None = Field(
        None, description="The column that holds the item or the whole basket, by name or by number from 1."
    )
    quantity_column: str | None = Field(
        None,
        description="An item counts if its lines in an order add up to more than 0 here. 'none' counts all.",
    )
    header: bool | None = Field(
        None, description="Whether the first row names the columns. Default: detected."
    )
    skip_rows: int | None = Field(
        None, ge=0, description="How many lines or rows to ignore at the top of the file. Default: detected."
    )
    delimiter: str | None = Field(
        None, description="What separates the columns: one character, 'tab' or 'space'. Default: detected."
    )
    encoding: str | None = Field(None, description="The text's encoding, such as cp1251. Default: detected.")
    sheet: str | None = Field(None, description="The workbook's sheet, by name or by number from 1.")

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        character = spelled_out(text)
        if len(character) != 1 or character in '"\r\n':
            raise ValueError("give one character other than a quote or a line break, or 'tab' or 'space'")
        return character

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
            return codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError(
                f"{name!r} is no text encoding; try utf-8, utf-16, cp1252 or shift_jis"
            ) from None


class TimeSettings(Settings):
    time_column: str | None = Field(
        None,
        min_length=1,
        description="The column that dates each transaction, by name or by number from 1. In JSON, a path.",
    )
    time_format: str | None = Field(
        None, description="Its form, such as '%d/%m/%Y %H:%M'. Default: any with only one reading."
    )

    @field_validator("time_format")
    @classmethod
    def _gives_a_date(cls, form: str | None) -> str | None:
        if form is None:
            return None
        moment = datetime(2024, 3, 25, tzinfo=UTC)
        with contextlib.suppress(ValueError, re.error):
            if datetime.strptime(moment.strftime(form), form).date() == moment.date():
                return form
        raise ValueError("give year, month and day in the codes of strptime, as in '%d/%m/%Y %H:%M'")

    @model_validator(mode="after")
    def _need_a_column(self) -> Self:
        if self.time_format is not None and self.time_column is None:
            raise ValueError("--time-format needs --time-column")
        return self


class OrderSettings(Settings):
    id_path: str | None = Field(
        None, description="In JSON, where the order's id is. Only the latest document with an id counts."
    )
    id_scope: Literal["file", "all"] | None = Field(
        None,
        description="Whether each file numbers its own orders, or all share their ids. Default: told by the "
        "orders that share an id.",
    )
    customer_column: str | None = Field(
        None,
        min_length=1,
        description="The column that names the buyer, so that one customer's habit doesn't pass for a trend. "
        "In JSON, a path.",
    )
    max_repeats: int = Field(
        MessageSettings().max_repeats,
        ge=1,
        description="An item counts in at most this many of a customer's orders.",
    )


class Options(NamedTuple):
    """All that the user said about a file."""

    file: FileSettings
    items: MessageSettings
    dates: TimeSettings
    max_clock_skew: float
    orders: OrderSettings
    wants_ids: bool
    """Whether a table's events are to have their order's id as their `group`."""

    @property
    def separator(self) -> str | None:
        return self.items.separator and spelled_out(self.items.separator)

    @property
    def columns(self) -> list[str]:
        """The names and numbers that flags give to columns, apart from conditions."""
        file = self.file
        flags = (file.transaction_column, file.item_column, file.quantity_column, self.dates.time_column)
        return [
            name.strip() for flag in (*flags, self.orders.customer_column) if flag for name in flag.split(",")
        ]
