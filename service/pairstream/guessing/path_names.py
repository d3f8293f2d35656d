"""What the keys on a path say about a field, however they are cased or joined."""

import re
from functools import lru_cache

from pairstream.formats.files.cells.column_names import Role, role_of
from pairstream.reading.paths import Steps

_WORD = re.compile(r"[A-Z]+s?(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Spell a name as plain words.

    >>> words("lineItemID"), words("X-Shopify-Topic"), words("productIDs")
    ('line item id', 'x shopify topic', 'product ids')
    """
    return " ".join(_WORD.findall(text)).lower()


def any_word(pattern: str) -> re.Pattern[str]:
    """Search `words` for one of these, singular or plural."""
    return re.compile(rf"\b(?:{pattern})(?:e?s)?\b")


# Things beside an order, which have ids, times and states of their own.
_OTHER_THING = any_word(
    "customer|cust|user|client|member|visitor|shopper|buyer|kunde|anonymous|account|session|device|browser|app"
    "|shop|store|merchant|seller|location|billing|shipping|address|payment|fulfill?ment|context|trait|geo"
    "|campaign|parent|stream|email|phone|ip|trace|tenant|warehouse|consent"
)
_SECRET = any_word(
    "password|passwd|secret|token|authorization|cookie|signature|hmac|(?:api|write|order) ?key"
)
_BARE_ID = re.compile(r"id|uuid|guid|uid|code|number|no|nr|ref|reference|key")
_LOOSE_ORDER = any_word("cart|basket|checkout|session|visit")


def keys_of(steps: Steps) -> list[str]:
    return [words(step) for step in steps if isinstance(step, str)]


def last_key(steps: Steps) -> str:
    return "".join(keys_of(steps)[-1:])


def full_name(steps: Steps) -> str:
    """The last key, with the one before it if it says nothing alone: `order.id` is an order id."""
    return " ".join(keys_of(steps)[-2:]) if is_bare_id(steps) else last_key(steps)


def is_bare_id(steps: Steps) -> bool:
    return _BARE_ID.fullmatch(last_key(steps)) is not None


def is_of_another_thing(steps: Steps) -> bool:
    return any(_OTHER_THING.search(key) for key in keys_of(steps))


def is_secret(key: str) -> bool:
    return _SECRET.search(words(key)) is not None


def order_id_score(steps: Steps) -> float:
    """How surely a name is that of an order's id. A cart or a checkout may never become an order."""
    name = re.sub(r"^(?:x )?(?:\w+ )?(?=order id$)", "", full_name(steps)).replace("orders ", "order ")
    if role_of(name) not in (Role.TRANSACTION, Role.BASKET) or re.search("parent|original", last_key(steps)):
        return 0
    if _LOOSE_ORDER.search(name):
        return 2
    return 6 if name.replace(" ", "") == "orderid" else 3.5
