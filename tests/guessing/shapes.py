"""Orders in the shapes that well-known producers give them, with the fields that could mislead."""

import random
from datetime import timedelta

from tests.guessing.history import PRODUCTS, START, Message, local, millis, sku


def shopify(version, blank_skus=()):
    def line(number, product, current):
        price = f"{product % 17 + 3}.50"
        return {
            "id": 13_000_000_000_000 + number,
            "admin_graphql_api_id": f"gid://shopify/LineItem/{number}",
            "current_quantity": current,
            "fulfillable_quantity": current,
            "gift_card": False,
            "grams": product * 3,
            "name": f"Thing {product} - Large",
            "price": price,
            "price_set": {"shop_money": {"amount": price, "currency_code": "USD"}},
            "product_id": 8_000_000_000_000 + product,
            "properties": [],
            "quantity": 1 + number % 2,
            "sku": "" if product in blank_skus else sku(product),
            "title": f"Thing {product}",
            "variant_id": 44_000_000_000_000 + product,
            "variant_title": "Large",
            "vendor": f"Maker {product % 4}",
            "tax_lines": [{"title": "State tax", "rate": 0.06, "price": "0.40"}],
        }

    is_cancelled = version.kind == "cancelled"
    return {
        "id": 5_800_000_000_000 + version.order,
        "admin_graphql_api_id": f"gid://shopify/Order/{version.order}",
        "app_id": 580111,
        "cancel_reason": "customer" if is_cancelled else None,
        "cancelled_at": local(version.updated) if is_cancelled else None,
        "cart_token": f"c{version.order:x}f",
        "checkout_id": 36_000_000_000_000 + version.order,
        "closed_at": None,
        "created_at": local(version.created),
        "currency": "USD",
        "email": f"c{version.customer}@example.com",
        "financial_status": "paid",
        "fulfillment_status": None,
        "name": f"#{version.order}",
        "number": version.order - 1000,
        "order_number": version.order,
        "processed_at": local(version.created),
        "source_name": "web",
        "tags": "new, newsletter",
        "test": False,
        "token": f"t{version.order:x}e",
        "total_price": f"{sum(version.lines.values())}.00",
        "updated_at": local(version.updated),
        "customer": {
            "id": 1_110_000_000_000 + version.customer,
            "created_at": local(START),
            "state": "disabled",
        },
        "discount_codes": [{"code": f"SAVE{version.order % 7}", "amount": "1.00"}],
        "line_items": [line(*one, 1) for one in version.lines.items()]
        + [line(*one, 0) for one in version.removed.items()],
        "refunds": [],
        "shipping_lines": [{"id": version.order + 77, "code": "Standard", "title": "Standard"}],
    }


def woocommerce(version):
    def naive(moment, hours=0):
        return (moment + timedelta(hours=hours)).strftime("%Y-%m-%dT%H:%M:%S")

    return {
        "id": version.order,
        "parent_id": 0,
        "status": "cancelled" if version.kind == "cancelled" else "processing",
        "version": "9.4.1",
        "date_created": naive(version.created, 2),
        "date_modified": naive(version.updated, 2),
        "total": f"{sum(version.lines.values())}.00",
        "customer_id": version.customer,
        "order_key": f"wc_order_{version.order:x}",
        "billing": {"city": "Graz", "state": ""},
        "transaction_id": f"pi_{version.order:x}",
        "created_via": "checkout",
        "date_paid": naive(version.created, 2),
        "cart_hash": f"h{sum(version.lines.values()):x}",
        "number": str(version.order),
        "meta_data": [{"id": version.order * 3, "key": "is_vat_exempt", "value": "no"}],
        "line_items": [
            {
                "id": number,
                "name": f"Thing {product}",
                "product_id": product,
                "variation_id": 0 if product % 3 else product + 500,
                "quantity": 1,
                "total": f"{product}.00",
                "sku": sku(product) if product % 4 else "",
                "price": product,
                "image": {"id": str(product + 900), "src": f"https://example.com/{product}.jpg"},
            }
            for number, product in version.lines.items()
        ],
        "shipping_lines": [{"id": version.order + 9, "method_id": "flat_rate"}],
        "date_created_gmt": naive(version.created),
        "date_modified_gmt": naive(version.updated),
    }


def among_browsing(versions, shape, names):
    """Put some other events before each order's. `names` maps a version's kind, or None, to events' names."""
    rng = random.Random(1)
    events = []
    for at, version in enumerate(versions):
        for step, name in enumerate(names[None]):
            looked_at = dict(enumerate(rng.sample(PRODUCTS, step * 2)))
            events.append(shape(version._replace(order=None, lines=looked_at, serial=at * 10 + step), name))
        events.append(shape(version, names[version.kind]))
    return events


def ga4_event(version, name):
    params = {"session_id": str(1_740_000_000 + version.customer), "engagement_time_msec": 100}
    if version.order:
        params |= {"transaction_id": f"T{version.order}", "currency": "EUR", "value": 12.5}
    if version.lines and name != "refund":
        params["items"] = [_ga4_item(*one) for one in enumerate(version.lines.values())]
    return {"name": name, "params": params}


def measurement_protocol(version, name):
    page_view = ga4_event(version._replace(order=None, lines={}), "page_view")
    return {
        "client_id": f"{version.customer}.1740000000",
        "timestamp_micros": millis(version.updated) * 1000,
        "events": [page_view, ga4_event(version, name)],
    }


def bigquery_export(version, name):
    items = [_ga4_item(*one) for one in enumerate(version.lines.values())]
    return {
        "event_date": version.updated.strftime("%Y%m%d"),
        "event_timestamp": str(millis(version.updated) * 1000),
        "event_name": name,
        "event_params": [
            {"key": "ga_session_id", "value": {"string_value": None, "int_value": str(version.customer)}},
            {
                "key": "page_title",
                "value": {"string_value": f"Page {version.serial % 30}", "int_value": None},
            },
        ],
        "event_previous_timestamp": str(millis(START) * 1000),
        "event_bundle_sequence_id": str(version.serial),
        "user_pseudo_id": f"{version.customer}.1740000000",
        "user_first_touch_timestamp": str(millis(START) * 1000),
        "device": {"category": "mobile"},
        "traffic_source": {"name": "(direct)", "medium": "(none)"},
        "stream_id": "2100450278",
        "platform": "WEB",
        "ecommerce": {"transaction_id": f"T{version.order}" if version.order else "(not set)"},
        "items": [item | {"item_variant": "(not set)", "item_params": []} for item in items],
    }


def segment(version, name):
    products = [
        {"product_id": f"p{one:x}", "sku": sku(one), "name": f"Thing {one}", "price": one, "position": at + 1}
        for at, one in enumerate(version.lines.values())
    ]
    properties = {"products": products} if products else {"sku": "SKU-100", "product_id": "p64"}
    if version.order:
        properties |= {"checkout_id": f"k{version.order}", "order_id": f"o{version.order}", "total": 27.5}
    return {
        "anonymousId": f"a{version.customer}",
        "context": {"library": {"name": "analytics.js"}, "page": {"path": "/checkout"}},
        "event": name,
        "messageId": f"ajs-{version.serial}",
        "originalTimestamp": version.updated.isoformat(),
        "properties": properties,
        "receivedAt": (version.updated + timedelta(seconds=2)).isoformat(),
        "sentAt": (version.updated + timedelta(seconds=1)).isoformat(),
        "timestamp": version.updated.isoformat(),
        "type": "track",
        "userId": f"u{version.customer}",
    }


def debezium_lines(versions, wrap=lambda payload: payload, has_keys=True):
    """A table's log has no retries. An edit moves a line to another product, or inserts one."""
    messages = []
    tables = {}

    def change(version, operation, line, product=None):
        row = {
            "id": line,
            "order_id": version.order,
            "product_id": product,
            "quantity": 1,
            "unit_price": "B9A=",
        }
        row["created_at"] = millis(version.created) * 1000
        event = {
            "before": {"id": line, "order_id": 0, "product_id": 0} if operation == "d" else None,
            "after": None if operation == "d" else row,
            "source": {"table": "order_lines", "ts_ms": millis(version.updated), "txId": version.serial},
            "op": operation,
            "ts_ms": millis(version.updated) + 300,
        }
        key = wrap({"id": line}) if has_keys else None
        messages.append(Message(wrap(event), key, at=version.updated))
        if operation == "d" and has_keys:
            messages.append(Message(None, key, at=version.updated))

    for version in versions:
        rows = tables.setdefault(version.order, {})
        wanted = set() if version.kind == "cancelled" else set(version.lines.values())
        spare = [line for line, product in rows.items() if product not in wanted]
        for line, product in version.lines.items():
            if product in wanted and product not in rows.values():
                operation, target = ("u", spare.pop()) if spare else ("c", line)
                rows[target] = product
                change(version, operation, target, product)
        for line in spare:
            del rows[line]
            change(version, "d", line)
    return messages


def _ga4_item(index, product):
    return {
        "item_id": sku(product),
        "item_name": f"Thing {product}",
        "item_brand": f"Maker {product % 4}",
        "item_category": f"Aisle {product % 9}",
        "index": index,
        "price": product / 4,
        "quantity": 1,
    }
