"""The `--where` filter."""

from collections.abc import Iterable
from typing import NamedTuple

from pairstream.common.items import item_name
from pairstream.errors import BadTransactionError, SettingsError
from pairstream.formats.documents.json_values import quoted
from pairstream.formats.documents.paths import EACH, Steps, format_path, parse_path

# How a condition spells a value that is null or missing.
NULL = "null"


class Condition(NamedTuple):
    """The value at `steps` must be one of `names` or, if `negated`, none of them."""

    steps: Steps
    negated: bool
    names: frozenset[str]

    def allows(self, value: object) -> bool:
        return (_comparable(value) in self.names) != self.negated

    def spelled(self) -> list[str]:
        operator = "!=" if self.negated else "="
        return [format_path(self.steps) + operator + name for name in sorted(self.names)]


def parse_conditions(texts: Iterable[str]) -> list[Condition]:
    """Read `PATH=VALUE` and `PATH!=VALUE`. Several `=` on one path are alternatives; all else must hold."""
    names: dict[tuple[Steps, bool], set[str]] = {}
    for text in texts:
        path, equals, value = text.partition("=")
        if not equals or value.startswith("=") or path.endswith(("<", ">", "~")):
            raise SettingsError(f"write {quoted(text)} as PATH=VALUE or PATH!=VALUE, such as status=paid")
        steps = parse_single_path(path.removesuffix("!").rstrip())
        names.setdefault((steps, path.endswith("!")), set()).add(item_name(value) or "")
    conditions = [Condition(steps, negated, frozenset(found)) for (steps, negated), found in names.items()]
    return sorted(conditions, key=Condition.spelled)


def parse_single_path(text: str) -> Steps:
    steps = parse_path(text)
    if EACH in steps:
        raise SettingsError(f"{quoted(text)} must lead to one value a message, so it can't hold []")
    return steps


def _comparable(value: object) -> str | None:
    """Spell a value as it would be typed in a condition; None for those that equal nothing."""
    if value is None:
        return NULL
    if isinstance(value, bool):
        return "true" if value else "false"
    try:
        return item_name(value) or ""
    except BadTransactionError:
        return None
