"""The base of every group of settings. A field is declared once, and becomes a flag and a variable."""

import re
from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from pairstream.errors import SettingsError

_UNIT_SECONDS = {"d": 86400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}
_DURATION_NAMES = ("half_life", "window", "_gap", "_interval", "_skew", "timeout")
_CENTURY_SECONDS = 100 * 365 * 86400


def parse_duration(value: object) -> object:
    """Read `500ms`, `30s`, `5m`, `2h` or `7d` as seconds. Python callers may pass seconds or a timedelta."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(ms|s|m|h|d)", value.strip())
    if match is None:
        raise ValueError("write a duration with its unit, such as 500ms, 30s, 5m, 2h or 7d")
    return float(match[1]) * _UNIT_SECONDS[match[2]]


def format_duration(seconds: float) -> str:
    """Write seconds as a user would, in the largest unit that keeps the number whole."""
    for unit, size in _UNIT_SECONDS.items():
        if seconds >= size and (seconds / size).is_integer():
            return f"{seconds / size:.0f}{unit}"
    return f"{seconds:g}s"


Duration = Annotated[float, Field(ge=0.001, le=_CENTURY_SECONDS), BeforeValidator(parse_duration)]


def flag(field_name: str) -> str:
    return "--" + field_name.replace("_", "-")


def as_keywords(message: str) -> str:
    """Call each flag in a message by its name in Python and in a URL."""
    return re.sub(r"--([a-z][a-z-]*)", lambda found: found[1].replace("-", "_"), message)


def is_duration(field_name: str) -> bool:
    return field_name.endswith(_DURATION_NAMES)


def spell(field_name: str, value: object) -> str:
    """Write a setting's value as it would be typed."""
    if isinstance(value, float) and is_duration(field_name):
        return format_duration(value)
    if isinstance(value, str) and value.isspace():
        return repr(value)
    return "unset" if value in (None, [], ()) else str(value)


class Settings(BaseModel):
    """Field `max_pairs` is the flag `--max-pairs` and the variable `PAIRSTREAM_MAX_PAIRS`.

    Its description is its help. A tuple is a repeatable flag, and a bool is `--name/--no-name`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True)

    def shown(self) -> dict[str, Any]:
        """The values as JSON, with secrets masked and durations in seconds."""
        return self.model_dump(mode="json")

    @classmethod
    def parse(cls, **values: Any) -> Self:
        """Build the settings, or raise a SettingsError that names the first wrong one."""
        try:
            return cls(**values)
        except ValidationError as error:
            problem = error.errors()[0]
            cause = problem["msg"].removeprefix("Value error, ")
            where = f"{flag(str(problem['loc'][0]))}: " if problem["loc"] else ""
            raise SettingsError(where + cause) from None
