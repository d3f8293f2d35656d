"""Writes the `consume` command, so that it can be pasted into a shell and shown to others."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

from pydantic import SecretStr

from pairstream.common.settings import Settings, flag, spell
from pairstream.guessing.items import SPELLINGS

_PLAIN_WORD = re.compile(r"[A-Za-z0-9_./:,-][A-Za-z0-9_./:,=-]*")
# Any other Kafka property may hold a secret.
_PUBLIC_PROPERTY = re.compile(
    r"security\.protocol|sasl\.mechanisms?|sasl\.oauthbearer\.(?:method|scope)|client\.(?:id|rack)"
    r"|ssl\.[a-z]+\.location|ssl\.endpoint\.identification\.algorithm|broker\.address\.family|[a-z.]+\.(?:ms|bytes)"
)


class Command(NamedTuple):
    """`variables` are those that must be set for it, since it leaves their values out."""

    text: str
    variables: list[str]


def consume_command(*groups: Settings) -> Command:
    lines = ["pairstream consume"]
    variables = []
    for settings in groups:
        for name in type(settings).model_fields:
            given = getattr(settings, name) if name in settings.model_fields_set else None
            for value in given if isinstance(given, tuple) else [] if given is None else [given]:
                text, variable = _shown(name, value)
                if text is not None:
                    lines.append(f"{'-X' if name == 'kafka_property' else flag(name)} {quote(text)}")
                if variable is not None:
                    variables.append(variable)
    return Command(" \\\n    ".join(lines), list(dict.fromkeys(variables)))


def quote(text: str) -> str:
    r"""Make one word of any text. Backslashes stay outside the quotes, where fish reads them as bash does.

    >>> print(quote("lines[].sku"), quote("it's"), quote("a\x1fb"))
    'lines[].sku' 'it'\''s' 'a'$'\x1f''b'
    """
    if _PLAIN_WORD.fullmatch(text):
        return text
    pieces = []
    for character in text:
        if character in "'\\":
            pieces.append(f"'\\{character}'")
        elif character.isprintable():
            pieces.append(character)
        else:
            spelled = "".join(f"\\x{byte:02x}" for byte in character.encode(errors="surrogateescape"))
            pieces.append(f"'$'{spelled}''")
    return f"'{''.join(pieces)}'"


def _shown(name: str, value: object) -> tuple[str | None, str | None]:
    """Return what may be printed of a value, and the variable that must carry the rest."""
    if not isinstance(value, SecretStr):
        if isinstance(value, str):
            return SPELLINGS.get(value, value) if name == "separator" else value, None
        return spell(name, value), None
    secret = value.get_secret_value()
    if name == "kafka_property":
        key = secret.partition("=")[0].strip()
        if _PUBLIC_PROPERTY.fullmatch(key):
            return secret, None
        return None, "PAIRSTREAM_X_" + key.upper().replace(".", "_")
    if name == "schema_registry_url" and "@" not in urlsplit(secret).netloc:
        return secret, None
    return None, f"PAIRSTREAM_{name.upper()}"
