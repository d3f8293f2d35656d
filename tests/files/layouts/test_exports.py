"""What shops' systems, pandas, R and databases write must give back the baskets that went in."""

import csv
import json
import random

import pytest

from tests.files.shop import (
    CATALOGUES,
    as_csv,
    make_baskets,
    one_hot,
    padded,
    per_basket,
    per_line,
    token,
)

DAY = "2024-01-31"


def numbered(stem):
    return ",".join(f"{stem}{number}" for number in range(1, 7))


def framed(above, write, below=""):
    return lambda baskets: above + write(baskets) + below


def shopify_row(order, line, item):
    once = ["paid", 5_000_000 + order, f"1-{order}"] if line == 1 else ["", "", ""]
    return [f"#{1000 + order}", "a@example.com", 1, f"Name of {item}", item, "vip, web", *once]


def shuffled_lines(baskets):
    rows = [[order, item] for order, basket in enumerate(baskets) for item in basket]
    random.Random(0).shuffle(rows)
    return as_csv([["order_id", "sku"], *rows])


def r_table(baskets):
    lines = [(order, item) for order, basket in enumerate(baskets) for item in basket]
    rows = [[str(row), *line] for row, line in enumerate(lines, 1)]
    return as_csv([["order", "item"], *rows], delimiter=" ", quoting=csv.QUOTE_NONNUMERIC)


def records(baskets):
    return [{"order_id": order, "sku": item} for order, basket in enumerate(baskets) for item in basket]


EXPORTS = {
    "ragged": as_csv,
    "ragged, semicolons": lambda baskets: as_csv(baskets, delimiter=";"),
    "ragged, tabs": lambda baskets: as_csv(baskets, delimiter="\t"),
    "ragged, bars": lambda baskets: as_csv(baskets, delimiter="|"),
    "ragged, a row number": per_basket("", lambda order, basket: [order, *basket]),
    "ragged, a count": per_basket("", lambda _, basket: [len(basket), *basket]),
    "ragged, a UUID": per_basket("", lambda order, basket: [token(order), *basket]),
    "ragged, a date": per_basket("", lambda _, basket: [DAY, *basket]),
    "ragged, a short header": per_basket("id,items", lambda order, basket: [order, *basket]),
    "ragged, a title": framed("Sales report\n\n", as_csv),
    "ragged, comments": framed("# Exported: 2024-01-31\n# Source: till\n", as_csv),
    "padded": per_basket("", lambda _, basket: padded(basket)),
    "padded, a header and a count": per_basket(
        "Item(s)," + numbered("Item "), lambda _, basket: [len(basket), *padded(basket)]
    ),
    "padded, a total": per_basket(
        f"Order,{numbered('Product ')},Total", lambda order, basket: [order, *padded(basket), "3.50"]
    ),
    "padded, columns reversed": per_basket(
        ",".join(numbered("Item ").split(",")[::-1]), lambda _, basket: padded(basket)[::-1]
    ),
    "padded, unknown names": per_basket(numbered("Drug "), lambda _, basket: padded(basket)),
    "one cell": per_basket("order_id,date,products", lambda order, basket: [order, DAY, ", ".join(basket)]),
    "one cell, no header": per_basket("", lambda _, basket: [",".join(basket)]),
    "one cell, line breaks": per_basket("Order ID,Items", lambda order, basket: [order, "\n".join(basket)]),
    "one cell, plus signs": per_basket("Order ID,Items", lambda order, basket: [order, " + ".join(basket)]),
    "one cell, unknown names": per_basket(
        "movieId,title,genres", lambda order, basket: [order, f"Film {order}, The", "|".join(basket)]
    ),
    "one cell, Stack Exchange": per_basket(
        "Id,Title,Tags",
        lambda order, basket: [order, f"Question {order}", "".join(f"<{tag}>" for tag in basket)],
    ),
    "one-hot, n/a": one_hot(1, "n/a"),
    "one-hot": one_hot(1, 0),
    "one-hot, yes and no": one_hot("Yes", "No", corner="Invoice"),
    "one-hot, ticks": one_hot("x", "", corner="id"),
    "order lines, shuffled": shuffled_lines,
    "order lines, a time on each": per_line(
        "timestamp,user_id,user_session,product_id",
        lambda order, line, item: [f"{DAY} 10:0{line}:00", order % 7, token(order), item],
    ),
    "Shopify": per_line(
        "Name,Email,Lineitem quantity,Lineitem name,Lineitem sku,Tags,Financial Status,Id,Receipt Number",
        shopify_row,
    ),
    "WooCommerce": per_line(
        "Order Number,Item #,Item Name,Quantity (- Refund)", lambda order, line, item: [order, line, item, 1]
    ),
    "Amazon": per_line(
        "amazon-order-id,order-item-id,product-name,sku,quantity",
        lambda order, line, item: [f"111-{order:07}", 100 * order + line, f"{item}, new", item, 1],
        delimiter="\t",
    ),
    "Etsy": per_line(
        "Item Name,Quantity,Transaction ID,Order ID,SKU",
        lambda order, line, item: [item, 1, 100 * order + line, order, ""],
    ),
    "Excel, German": framed(
        "sep=;\r\n",
        per_line(
            "Beleg-Nr.,Datum,Art.-Nr.,Menge,Preis",
            lambda order, _, item: [order, "31.01.2024", item, "1,00", "2,49 €"],
            delimiter=";",
        ),
    ),
    "Excel, merged ids": per_line("Order,Item", lambda order, line, item: [order if line == 1 else "", item]),
    "a report": framed(
        "Sales by order,,\nPeriod:,2024-01-01,2024-01-31\n,,\n",
        per_line(" ORDER no ,item,Qty", lambda order, _, item: [order, item, 1]),
        "Grand Total,,170\n",
    ),
    "pandas, padded": per_basket(",0,1,2,3,4,5", lambda order, basket: [order - 1, *padded(basket)]),
    "pandas, a Series of lists": per_basket(",0", lambda order, basket: [order - 1, basket]),
    "pandas, booleans": one_hot(True, False, corner=""),
    "pandas, a pivot": one_hot(2.0, "", corner="order_id"),
    "pandas, records": lambda baskets: json.dumps(records(baskets)),
    "pandas, split": lambda baskets: json.dumps(
        {"columns": ["order_id", "sku"], "data": [list(row.values()) for row in records(baskets)]}
    ),
    "pandas, columns": lambda baskets: json.dumps(
        {name: dict(enumerate(row[name] for row in records(baskets))) for name in ("order_id", "sku")}
    ),
    "pandas, some ids as floats": per_line(
        "order_id,sku", lambda order, line, item: [float(order) if line % 2 else order, item]
    ),
    "R, write.csv": per_basket("," + numbered("V"), lambda order, basket: [order, *padded(basket, "NA")]),
    "R, write.table": r_table,
    "R, arules": per_basket("items,transactionID", lambda order, basket: [f"{{{','.join(basket)}}}", order]),
    "psql": framed(
        " order_id | sku\n----------+-----\n",
        per_line("", lambda order, _, item: [f" {order:8} ", f" {item}"], delimiter="|"),
        "(170 rows)\n",
    ),
    "GROUP_CONCAT": per_basket("order_id,GROUP_CONCAT(sku)", lambda order, basket: [order, ",".join(basket)]),
    "JSON Lines": lambda baskets: "\n".join(
        json.dumps({"id": at, "items": basket}) for at, basket in enumerate(baskets)
    ),
    "a JSON array": lambda baskets: json.dumps(baskets, indent=2),
    "JSON, columns": lambda baskets: json.dumps(
        {
            "order_id": [row["order_id"] for row in records(baskets)],
            "items": [row["sku"] for row in records(baskets)],
        }
    ),
    "JSON, by id": lambda baskets: json.dumps({f"o{order}": basket for order, basket in enumerate(baskets)}),
    "JSON, wrapped": lambda baskets: json.dumps({"orders": [{"items": basket} for basket in baskets]}),
}


@pytest.mark.parametrize("catalogue", CATALOGUES)
@pytest.mark.parametrize("export", EXPORTS)
def test_export_is_read_with_no_flags(read, export, catalogue):
    baskets = make_baskets(catalogue)
    reading = read(EXPORTS[export](baskets))
    assert sorted(map(sorted, reading.baskets)) == sorted(map(sorted, baskets))
    assert "Warning" not in reading.description
