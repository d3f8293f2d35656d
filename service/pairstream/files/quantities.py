"""A quantity as tills, accountants and spreadsheets in any country write it."""

import re
import unicodedata
from collections.abc import Iterable

_QUANTITY = re.compile(
    r"[x×']? ?(?P<sign>[-+−(]?)[$€£]? ?(?P<digits>[.,]?\d[\d.,'’\s]*)(?P<power>[eE][-+]?\d{1,2})?"
    r"(?P<trailing>-?)[$€£%)]? ?(?:[^\W\d]+\.?)?"
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")


def quantity(text: str, decimal_mark: str = "") -> float | None:
    """Return None for what is no number. `1.200` is 1200, unless the dot is known to be the `decimal_mark`.

    >>> [quantity(text) for text in ("2 pcs", "0,5", "1.200", "1.200,5", "(2)", "3-", "some")]
    [2.0, 0.5, 1200.0, 1200.5, -2.0, -3.0, None]
    """
    found = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text))
    if found is None:
        return None
    digits = re.sub(r"['’\s]", "", found["digits"])
    if (grouped := _THOUSANDS.fullmatch(digits)) and grouped[1] != decimal_mark:
        digits = digits.replace(grouped[1], "")
    digits = re.sub(r"[.,](?=.*[.,])", "", digits).replace(",", ".")
    size = float(digits + (found["power"] or ""))
    return -size if found["sign"] in ("-", "−", "(") or found["trailing"] else size


def decimal_mark(texts: Iterable[str]) -> str:
    """The mark that some of a column's quantities show to be decimal, or nothing."""
    shown = (re.search(r"([.,])\d+$", text) for text in texts if not _THOUSANDS.fullmatch(text.lstrip("-")))
    return next((found[1] for found in shown if found), "")
