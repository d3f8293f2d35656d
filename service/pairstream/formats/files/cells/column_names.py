"""What a column's name says about it, in any case, spacing and a few languages."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
    TRANSACTION = auto()
    ITEM_CODE = auto()
    ITEM_NAME = auto()
    ITEM_DESCRIPTION = auto()
    ITEM_LIST = auto()
    BASKET = auto()  # Its id or its contents: only the cells can tell.
    QUANTITY = auto()
    PERSON = auto()
    ROW_ID = auto()
    DETAIL = auto()


# In order of preference.
ITEM_ROLES = (Role.ITEM_CODE, Role.ITEM_NAME, Role.ITEM_LIST, Role.ITEM_DESCRIPTION)
ID_ROLES = (Role.TRANSACTION, Role.BASKET, Role.PERSON, Role.ROW_ID)

_ID = "(?:id|no|nr|num|number|nummer|key|code|ref|reference|uuid)"
_ORDER = (
    "(?:(?:sales?|purchase|pos)?(?:transaction|invoice|order|receipt)|basket|bill|ticket|cart|trans|txn|trx|tx"
    "|sale|purchase|(?:user)?session|visit|checkout|bestell(?:ung)?|rechnungs?|auftrags?|beleg|bon|commande|facture"
    "|pedido|factura|ordine|transaktions?|transaccion)"
)
_ITEM = "(?:(?:line|order|menu)?item|product|prod|article|artikel|produkt|produit|producto|articulo|prodotto)"
_PATTERNS = {
    Role.BASKET: "basket|cart|transactions?|order|baskets",
    Role.TRANSACTION: f"{_ORDER}{_ID}?|(?:id|n|no|num|numero)(?:de)?{_ORDER}|tid|ordername|amazonorderid",
    Role.ITEM_CODE: f"(?:{_ITEM}|stock|sku|art){_ID}|{_ITEM}?sku|(?:id|code|codigo|ref|reference){_ITEM}"
    "|upc|ean|gtin|asin|isbn|barcode",
    Role.ITEM_NAME: f"{_ITEM}(?:name|title)?",
    Role.ITEM_LIST: f"(?:{_ITEM}|sku|tag)(?:s|ids|names|codes|s?list|set)(?:bought|purchased)?"
    "|basketitems|purchases",
    Role.ITEM_DESCRIPTION: f"{_ITEM}?(?:description|desc)",
    Role.QUANTITY: f"(?:{_ITEM}|order|line|sales|net)?(?:quantity|qty)(?:ordered|sold|purchased)?"
    "|units(?:sold)?|menge|anzahl|cantidad|quantite|quantita|quantidade|aantal",
    Role.PERSON: f"(?:customer|cust|user|member|client|visitor|shopper|household|kunden?)(?:{_ID}|name)?",
    Role.ROW_ID: f"(?:row|line|sr|s)?{_ID}|index|idx|row|unnamed0",
    Role.DETAIL: f"(?:{_ORDER}|created)?(?:date|time|datetime|timestamp|datum)|createdat|(?:unit)?price"
    f"|amount|(?:grand)?total|sum|count|size|n|(?:n|num|numberof)items|itemcount|country|store{_ID}?"
    "|category",
}
_ANY_ROLE = re.compile("|".join(f"(?P<{role.name}>{pattern})" for role, pattern in _PATTERNS.items()))
_PLACE = re.compile(f"(?:store|shop|branch|outlet|till|register|terminal|filiale|kasse)(?:{_ID}|name)?")
_MATERIAL = re.compile(f"material{_ID}?|matnr")
_NUMBERED = re.compile(rf"({_ITEM}(?:s|{_ID}|name)?|sku|tag)0*(\d{{1,5}})")
_PLACEHOLDER = re.compile(r"(v|x|f|c|col|column|field|var|unnamed|spalte|)(\d{1,5})")
_ANY_SERIES = re.compile(r"(\D+)(\d{1,5})")
_LONGEST_NAME = 60


@lru_cache(maxsize=4096)
def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def plain(name: str) -> str:
    """Keep only letters and digits, so that `Invoice No.` and `invoice_no` are one name."""
    return _plain(name) if len(name) <= _LONGEST_NAME else name


def role_of(name: str) -> Role | None:
    """A unit in brackets and a table's prefix (`orders.order_id`) are no part of the name."""
    name = name.replace("(s)", "s")
    for spelling in (name, re.sub(r"[(\[].*", "", name), name.rpartition(".")[2]):
        if found := _ANY_ROLE.fullmatch(plain(spelling)):
            return Role[found.lastgroup or ""]
    return None


def roles_of(names: Sequence[str]) -> list[Role | None]:
    """Shopify calls the order `Name`. Its `Id` and `Receipt Number` are on some rows only."""
    roles = list(map(role_of, names))
    spellings = list(map(plain, names))
    if "name" in spellings and "lineitemname" in spellings:
        roles = [None if role is Role.TRANSACTION else role for role in roles]
        roles[spellings.index("name")] = Role.TRANSACTION
    return roles


def names_a_place(name: str) -> bool:
    return _PLACE.fullmatch(plain(name)) is not None


def names_a_material(name: str) -> bool:
    """SAP's word for a product. Elsewhere it is what a product is made of, so it has no role."""
    return _MATERIAL.fullmatch(plain(name)) is not None


def numbered_columns(names: Sequence[str]) -> list[int]:
    """Find any word with the numbers from 1: `Drug 1`, `Drug 2`, ..."""
    return _numbered(names, _ANY_SERIES)


def numbered_items(names: Sequence[str]) -> list[int]:
    """Find the columns `Item 1`, `Item 2`, ..."""
    return _numbered(names, _NUMBERED)


def are_placeholders(names: Sequence[str]) -> bool:
    """Tell a header that a program made up: `V1,V2` from R, `0,1` from pandas, `Column1` from Excel."""
    numbered = _numbered(names, _PLACEHOLDER)
    return bool(numbered) and all(
        at in numbered or not name or role_of(name) for at, name in enumerate(names)
    )


def is_known_header(names: Sequence[str]) -> bool:
    """Tell whether a row names a transaction or its items, and is mostly such names or has both."""
    filled = [name for name in names if name.strip()]
    roles = roles_of(filled)
    has_item = any(role in ITEM_ROLES or role is Role.BASKET for role in roles)
    has_key = any(role in ID_ROLES for role in roles)
    known = sum(role is not None for role in roles)
    if has_item and has_key and known >= 2:
        return True
    return bool(numbered_items(names)) or (
        (has_item or Role.TRANSACTION in roles) and known > len(filled) / 2
    )


def _numbered(names: Sequence[str], pattern: re.Pattern[str]) -> list[int]:
    series: dict[str, dict[int, int]] = defaultdict(dict)
    for column, name in enumerate(names):
        if found := pattern.fullmatch(plain(name)):
            series[found[1]][column] = int(found[2])
    for numbers in series.values():
        first = min(numbers.values())
        if (
            len(numbers) >= 2
            and first <= 1
            and sorted(numbers.values()) == list(range(first, first + len(numbers)))
        ):
            return list(numbers)
    return []
