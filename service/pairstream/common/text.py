"""Keeps users' text from acting as anything but text, in terminals, logs, labels and spreadsheets."""

import unicodedata

# Joiners are invisible too, but words and emoji need them.
_JOINERS = "\u200c\u200d"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "＝", "＋", "－", "＠")


def printable(text: str) -> str:
    r"""Spell out control characters, line breaks and direction overrides.

    >>> print(printable("a\x1b[2Jb\nç"))
    a\x1b[2Jb\nç
    """
    if text.isprintable():
        return text
    return "".join(one.encode("unicode_escape").decode() if _is_active(one) else one for one in text)


def quoted(text: str, limit: int = 40) -> str:
    """Make a user's text short, and safe for a log or a terminal."""
    return repr(text[:limit]) + ("..." if len(text) > limit else "")


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would take for a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def _is_active(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp") and character not in _JOINERS
