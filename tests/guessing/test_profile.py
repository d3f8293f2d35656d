"""What names and values say about a column, and how one column is chosen."""

import pytest

from pairstream.errors import PairstreamError
from pairstream.guessing.names import Role, plain, role_of, roles_of
from pairstream.guessing.profile import Kind, Profile, only

NAMES = {
    Role.TRANSACTION: "InvoiceNo|Order #|Número de orden|Identificador de la orden|N° de commande|orderid"
    "|Rechnungsnummer|Номер заказа|Numer zamówienia|t1.order_id|orders.id|user_session|Customer Order No",
    Role.BASKET: "basket|Transaction|cart",
    Role.ITEM_CODE: "StockCode|Lineitem sku|product_id|Código del producto|Artikel-Nr.|products_id|EAN",
    Role.ITEM_NAME: "item|Nombre del producto|Order Lines/Product|Lineitem name|Товар",
    Role.ITEM_LIST: "Item(s)|productIDs|skus|items_bought|item list|basket_items",
    Role.QUANTITY: "Qty|Cantidad del producto|Order Lines/Quantity|Units sold|Quantity (kg)|Ilość",
    Role.PERSON: "CustomerID|Kundennummer|order_customer_id",
    Role.ROW_ID: "id|order_line_id|Unnamed: 0|Sr. No.",
    Role.PRICE: "Unit Cost|Order Lines/Unit Price|order_total",
    Role.TIME: "InvoiceDate|Created at|Fecha",
    Role.STATUS: "Financial Status|order_state",
    Role.CANCELLED: "Cancelled at|is_deleted|date_canceled",
    Role.DETAIL: "Number of items|item_count|Country",
    None: "|name|sales|date syrup|carton|node|parent_order_id|Quantity returned"
    "|qty_canceled|Shipping price|variant_id|Item 1",
}


@pytest.mark.parametrize("role", NAMES)
def test_a_name_is_read_by_its_words(role):
    names = NAMES[role].split("|")
    assert {name: role_of(name) for name in names} == dict.fromkeys(names, role)


def test_a_bare_name_beside_the_lines_names_is_the_orders():
    assert roles_of(["Name", "Lineitem name", "Receipt Number"]) == [Role.TRANSACTION, Role.ITEM_NAME, None]


def test_spellings_of_one_name():
    assert {plain(name) for name in ("Número No.", "numero_no", "NUMERONO", "numeroNo")} == {"numerono"}


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["", None, "NULL"], Kind.EMPTY),
        ([True, False], Kind.MARK),
        (["Yes", "no"], Kind.MARK),
        ([7, "8", 9.0], Kind.INTEGER),
        (["4,50", 3.25, "$5"], Kind.AMOUNT),
        (["1,001", "1,002"], Kind.NUMBER),
        (["2025/03/01", "1 March 2025"], Kind.DATE),
        (["2025-03-01T10:00:00Z", "2025-03-01 10:00:00 +0100"], Kind.TIME),
        ([["tea"], "['jam', 'tea']", "{1,2}"], Kind.LIST),
        (["tea", "85123A", "7"], Kind.TEXT),
    ],
)
def test_text_cells_and_json_values_have_the_same_kinds(cells, kind):
    assert Profile("", cells).kind is kind


def test_how_values_follow_each_other():
    order = Profile("", [7, 7, 8, 8, 9])
    item = Profile("", ["tea", "jam", "tea", "tea", "jam"])
    assert (order.runs, item.runs) == (True, False)
    assert item.varies_within(order) == 0.5
    assert Profile("", range(5, 30)).counts_up
    assert Profile("", [90, 40, 7, 2]).is_row_key
    assert not order.is_row_key
    assert Profile("", [10, 20, 10, 20, 10]).numbers_lines(order)
    assert not Profile("", [10, 30, 20, 40, 30]).numbers_lines(order)


@pytest.mark.parametrize(
    ("name", "cells", "found"),
    [
        ("status", ["paid", "wc-cancelled", "cancel_requested", "failed"], ["failed", "wc-cancelled"]),
        ("Cancelled at", ["", "0000-00-00 00:00:00", "2025-03-01"], ["2025-03-01"]),
        ("deleted", [0, 1, False, "no"], ["1"]),
        ("product", ["void", "trash"], []),
    ],
)
def test_cancellations(name, cells, found):
    assert Profile(name, cells).cancellations == found


def test_a_column_is_taken_only_where_one_reading_fits():
    code = Profile("sku", ["1", "2", "1"])
    assert only([code, Profile("name", ["tea", "jam", "tea"])], "the item", "--item-column") is code
    assert only([], "the item", "--item-column") is None
    with pytest.raises(PairstreamError, match="'sku', 'ean' could be the item; say which with --item-column"):
        only([code, Profile("ean", ["5", "6", "7"])], "the item", "--item-column")
