"""Where the sidecar listens, and who may ask."""

from pydantic import ConfigDict, Field, SecretStr, field_validator

from pairstream.common.settings import Settings


class ServerSettings(Settings):
    model_config = ConfigDict(hide_input_in_errors=True)

    host: str = Field(default="127.0.0.1", min_length=1, description="The address to listen on.")
    port: int = Field(default=8000, ge=0, le=65535, description="The port to listen on; 0 picks a free one.")
    api_key: SecretStr | None = Field(
        default=None, description="Require this key on every route that shows item names or settings."
    )

    @field_validator("api_key")
    @classmethod
    def _fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        if key is None:
            return None
        text = key.get_secret_value().strip()
        if not (text and text.isascii() and text.isprintable()):
            raise ValueError("a key must be printable ASCII, and not blank")
        return SecretStr(text)
