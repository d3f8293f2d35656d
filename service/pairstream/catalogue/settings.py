"""Where a catalogue file is."""

from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from pairstream.common.settings import Settings
from pairstream.files.settings import FileSettings


class CatalogueSettings(Settings):
    catalogue: Path | None = Field(
        default=None,
        description="A table with a row for each item: its id in the column item (or the first), "
        "and attributes such as name, hidden and category.",
    )
    catalogue_encoding: str | None = Field(
        default=None, description="The catalogue's text encoding, such as cp1251. Default: detected."
    )

    @field_validator("catalogue_encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return FileSettings.parse(encoding=name).encoding
        except ValueError as error:
            raise ValueError(str(error).partition(": ")[2]) from None

    @model_validator(mode="after")
    def _needs_a_file(self) -> Self:
        if self.catalogue_encoding and self.catalogue is None:
            raise ValueError("--catalogue-encoding needs --catalogue")
        return self
