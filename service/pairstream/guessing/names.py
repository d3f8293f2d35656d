"""What the name of a column or a field says, in any case, spacing and word order, and a few languages.

A name is read word by word, so a new language is a few more words in `_VOCABULARY`.
"""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
    """What a whole name stands for."""

    TRANSACTION = auto()
    BASKET = auto()  # Its id or its contents: only the values can tell.
    ITEM_CODE = auto()
    ITEM_NAME = auto()
    ITEM_LIST = auto()
    ITEM_DESCRIPTION = auto()
    QUANTITY = auto()
    PERSON = auto()
    ROW_ID = auto()
    PLACE = auto()
    PRICE = auto()
    TIME = auto()
    STATUS = auto()
    CANCELLED = auto()  # Set only for an order that was taken back, as `Cancelled at` is.
    DETAIL = auto()


# In order of preference.
ITEM_ROLES = (Role.ITEM_CODE, Role.ITEM_NAME, Role.ITEM_LIST, Role.ITEM_DESCRIPTION)
ID_ROLES = (Role.TRANSACTION, Role.BASKET, Role.PERSON, Role.ROW_ID)
DETAIL_ROLES = (Role.PLACE, Role.PRICE, Role.TIME, Role.STATUS, Role.CANCELLED, Role.DETAIL)


class Word(Enum):
    """What one word of a name means."""

    ORDER = auto()
    VISIT = auto()  # It may never become an order.
    LINE = auto()
    ITEM = auto()
    CODE = auto()  # An item's code, even alone.
    ID = auto()
    NAME = auto()
    DESCRIPTION = auto()
    LIST = auto()
    QUANTITY = auto()
    PERSON = auto()
    PLACE = auto()
    PRICE = auto()
    TIME = auto()
    CREATED = auto()
    CHANGED = auto()
    STATUS = auto()
    CANCELLED = auto()
    DETAIL = auto()
    QUALIFIER = auto()  # It leaves the meaning of the other words as it is.
    # A name with one of these has no role.
    VARIANT = auto()
    MATERIAL = auto()  # SAP's word for a product. Elsewhere it is what a product is made of.
    ASIDE = auto()  # A thing beside the order, with ids, times and lists of its own.
    EVENT = auto()
    KIND = auto()
    TRANSIT = auto()  # A step on a message's way.
    FEATURE = auto()
    SECRET = auto()


_VOCABULARY = {
    Word.ORDER: "order transaction invoice receipt bill ticket trans txn trx tx sale purchase bestell "
    "bestellung rechnung auftrag beleg bon transaktion commande facture pedido orden factura transaccion "
    "ordine bestelling zamowienie zamowienia paragon заказ заказа чек чека",
    Word.VISIT: "basket cart session visit checkout",
    Word.LINE: "line row position entry entries",
    Word.ITEM: "item product prod article artikel produkt produktu produit producto produto articulo "
    "prodotto towar товар товара",
    Word.CODE: "sku upc ean gtin asin isbn barcode stockcode stockid stockno stocknumber artnr artno артикул",
    Word.ID: "id uid uuid guid no nr num number nummer numero numer key code codigo kod ref reference "
    "identifier identificador номер код",
    Word.NAME: "name title nom nombre nome nazwa название наименование",
    Word.DESCRIPTION: "description desc",
    Word.LIST: "list set",
    Word.QUANTITY: "quantity qty units menge anzahl cantidad quantite quantita quantidade aantal ilosc "
    "количество",
    Word.PERSON: "customer cust user member client cliente visitor shopper buyer household kunde kunden",
    Word.PLACE: "store shop branch outlet till register terminal filiale kasse",
    Word.PRICE: "price amount total subtotal sum cost revenue preis prix precio cena цена сумма",
    Word.TIME: "date time timestamp ts when datum zeit fecha дата",
    Word.CREATED: "created creation placed inserted",
    Word.CHANGED: "updated modified changed edited",
    Word.STATUS: "status state estado statut статус",
    Word.CANCELLED: "cancelled canceled cancellation voided deleted storniert",
    Word.DETAIL: "count size country category currency brand vendor weight",
    Word.QUALIFIER: "unit grand net pos menu ordered sold purchased bought financial",
    Word.VARIANT: "variant variation",
    Word.MATERIAL: "material matnr",
    Word.ASIDE: "account anonymous device browser app merchant seller location billing shipping shipped "
    "delivery address addresses payment fulfillment fulfilment context trait geo campaign parent stream "
    "email phone ip trace tenant warehouse consent tax taxes fee coupon discount refund promotion meta "
    "tag categories attribute option link note image impression recommended recommendation related "
    "viewed wishlist experiment previous first expires expiry due delivered birth estimated closed",
    Word.EVENT: "event message msg request webhook insert ce",
    Word.KIND: "type typ kind action topic table",
    Word.TRANSIT: "sent received ingested loaded processed original server collector",
    Word.FEATURE: "color colour gram cent value index url version hash",
    Word.SECRET: "password passwd secret token authorization cookie signature hmac",
}
_ROLELESS = frozenset(word for word in Word if word.value > Word.QUALIFIER.value)
_MEANINGS = {word: meaning for meaning, spellings in _VOCABULARY.items() for word in spellings.split()}
_FILLERS = frozenset({"of", "the", "is", "at", "on", "de", "del", "la", "du", "der", "di", "do", "da"})
# Whole names that their words don't explain.
_IDIOMS = {
    Role.BASKET: "basket baskets cart order transaction transactions",
    Role.TRANSACTION: "tid amazonorderid",
    Role.ITEM_LIST: "purchases tags taglist tagset tagids tagnames",
    Role.ROW_ID: "index idx row sno srno unnamed0",
    Role.DETAIL: "n",
}
_IDIOM_ROLES = {name: role for role, spellings in _IDIOMS.items() for name in spellings.split()}
# Such a word decides the role, whatever it is said of. The first that a name has counts.
_DECIDING = {
    Word.STATUS: Role.STATUS,
    Word.TIME: Role.TIME,
    Word.CREATED: Role.TIME,
    Word.CHANGED: Role.TIME,
    Word.QUANTITY: Role.QUANTITY,
    Word.PRICE: Role.PRICE,
    Word.DETAIL: Role.DETAIL,
    Word.DESCRIPTION: Role.ITEM_DESCRIPTION,
}
_OWNERS = {
    Word.ORDER: Role.TRANSACTION,
    Word.VISIT: Role.TRANSACTION,
    Word.PERSON: Role.PERSON,
    Word.PLACE: Role.PLACE,
    Word.LINE: Role.ROW_ID,
}
_WORD = re.compile(r"[A-Z]+s?(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")
_LONGEST_NAME = 60


def plain(name: str) -> str:
    """Keep only letters and digits, so that `Invoice No.` and `invoice_no` are one name."""
    return "".join(words(name)) if len(name) <= _LONGEST_NAME else name


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Split a name into words, without case or accents.

    >>> words("lineItemIDs"), words("Número de orden")
    (('line', 'item', 'ids'), ('numero', 'de', 'orden'))
    """
    letters = "".join(one for one in unicodedata.normalize("NFKD", name) if not unicodedata.combining(one))
    return tuple(word.casefold() for word in _WORD.findall(letters))


def meanings_of(name: str) -> list[Word | None]:
    """What each word of a name means, with None for an unknown one.

    >>> meanings_of("x_customerid") == [None, Word.PERSON, Word.ID]
    True
    """
    return [_meaning(part) for word in words(name) for part in _known_parts(word) or (word,)]


def mentions(name: str, *meanings: Word) -> bool:
    """Tell whether any word of a name has one of these meanings, whatever its other words are."""
    return any(meaning in meanings for meaning in meanings_of(name))


def is_secret(name: str) -> bool:
    return mentions(name, Word.SECRET) or re.search("(?:api|write|order)key", plain(name)) is not None


@lru_cache(maxsize=4096)
def role_of(name: str) -> Role | None:
    """A name has a role only if all its words are known. A unit in brackets and a table's prefix don't count.

    >>> [role_of(name).name for name in ("Número de orden", "Bestellnr.", "t1.ProductIDs", "Price (EUR)")]
    ['TRANSACTION', 'TRANSACTION', 'ITEM_LIST', 'PRICE']
    >>> role_of("date syrup")
    """
    name = re.sub(r"(?<=\w) ?#$", " no", name.replace("(s)", "s"))
    spellings = (name, re.sub(r"[(\[].*", "", name), re.split("[./]", name)[-1])
    return next(filter(None, map(_role, spellings)), None)


def roles_of(names: Sequence[str]) -> list[Role | None]:
    """Read a header. Beside `Lineitem name`, a bare `Name` is the order's, and the only id on every row."""
    roles = list(map(role_of, names))
    spellings = list(map(plain, names))
    if "name" in spellings and "lineitemname" in spellings:
        roles = [None if role is Role.TRANSACTION else role for role in roles]
        roles[spellings.index("name")] = Role.TRANSACTION
    return roles


def _role(name: str) -> Role | None:
    if plain(name) in _IDIOM_ROLES:
        return _IDIOM_ROLES[plain(name)]
    parts = _known_parts("".join("no" if one == "n" else one for one in words(name) if one not in _FILLERS))
    meanings = list(map(_meaning, parts))
    if not parts or _ROLELESS.intersection(meanings):
        return None
    if Word.CANCELLED in meanings:
        # A cancelled quantity or amount may be only a part of the order.
        return None if {Word.QUANTITY, Word.PRICE, Word.DETAIL} & {*meanings} else Role.CANCELLED
    for meaning, role in _DECIDING.items():
        if meaning in meanings:
            return role
    if Word.ITEM in meanings or Word.CODE in meanings:
        return _item_role(parts)
    if _is_plural(parts[-1]) or Word.LIST in meanings:
        return None
    # In `customer order no` and `order line id`, the last thing named is the one that is meant.
    owners = [_OWNERS[meaning] for meaning in meanings if meaning in _OWNERS]
    if owners and (owners[-1] is not Role.ROW_ID or Word.ID in meanings):
        return owners[-1]
    return Role.ROW_ID if meanings == [Word.ID] else None


def _item_role(parts: Sequence[str]) -> Role:
    meanings = list(map(_meaning, parts))
    last = [part for part in parts if _meaning(part) is not Word.QUALIFIER][-1]
    if _is_plural(last) or Word.LIST in meanings:
        is_count = meanings[0] is Word.ID  # As in `number of items`.
        return Role.DETAIL if is_count else Role.ITEM_LIST
    return Role.ITEM_CODE if Word.CODE in meanings or Word.ID in meanings else Role.ITEM_NAME


@lru_cache(maxsize=4096)
def _known_parts(text: str) -> tuple[str, ...]:
    """Cut `lineitemsku` or `rechnungsnummer` into known words. Return nothing if any of it is unknown."""
    if _meaning(text):
        return (text,)
    for cut in range(len(text) - 1, 1, -1) if len(text) <= _LONGEST_NAME else ():
        if _meaning(text[:cut]) and (rest := _known_parts(text[cut:])):
            return (text[:cut], *rest)
    return ()


def _meaning(word: str) -> Word | None:
    return _MEANINGS.get(word) or _MEANINGS.get(word.removesuffix("s"))


def _is_plural(word: str) -> bool:
    return word not in _MEANINGS
