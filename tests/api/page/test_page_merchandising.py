"""The page as a merchandiser tries it: lists for a product page, filters, trends, and things going wrong."""

import csv
import re

import pytest
from playwright.sync_api import expect

from tests.api.page.reading import hurry, rows
from tests.api.serving import live_sidecar
from tests.support.catalogue import write_rows

ROWS = {
    "gin": {"name": "Dry gin", "category": "spirits", "price": "19.9"},
    "pink": {"name": "Pink gin", "category": "spirits", "price": "22.00"},
    "tonic": {"name": "Tonic", "category": "mixers", "price": "1,20 €"},
    "lime": {"name": "Lime", "category": "<b>fruit</b>", "price": "0.40"},
    "shaker": {"name": "Shaker", "category": "barware", "price": "14.00", "pinned": "jigger"},
    "jigger": {"name": "Jigger", "category": "barware", "price": "4.00"},
    "milk": {"name": "Milk", "category": "dairy", "price": "1.00"},
    "bread": {"name": "Bread", "category": "bakery", "price": "2.00"},
    "bag": {"name": "JUMBO BAG RED  RETROSPOT", "category": "bags"},
    "chilli": {"name": "Jalapeños", "category": "tins"},
    "salsa": {"name": "Salsa", "category": "dips"},
    "shirt-s": {"name": "Shirt, small", "parent": "shirt"},
    "shirt-m": {"name": "Shirt, medium", "parent": "shirt"},
    "salt": {"name": "Salt"},
    "tie": {"name": "Tie"},
}
STREAM = (
    [["gin", "tonic", "lime", "shaker"]] * 40
    + [["gin", "tonic", "milk"]] * 40
    + [["shirt-s", "tie"]] * 30
    + [["milk", "bread"]] * 700
    + [["bread"]] * 500
    + [["salt", "milk"], ["salt", "bread"]] * 2
    + [["chilli", "salsa"], ["bag"]]
)
LISTS = ("#recommended", "#neighbours", "#popular", "#pairs", "#rules")


@pytest.fixture(scope="module")
def url(browser, tmp_path_factory):
    file = write_rows(tmp_path_factory.mktemp("catalogue") / "products.csv", ROWS)
    with live_sidecar(tmp_path_factory.mktemp("state"), catalogue=file, stream=STREAM) as api:
        yield api.url + "/"


def listed(page, panel="#recommended"):
    return page.locator(f"{panel} tbody a")


def cart(page):
    return page.locator("#cart .item")


def enter(page, label, text):
    page.get_by_label(label).fill(text)
    page.keyboard.press("Enter")


def test_search_takes_words_as_people_type_them(visit, url):
    page = visit(url)
    for text, names in (
        ("red jumbo bag", [ROWS["bag"]["name"]]),
        ("jalapenos", ["Jalapeños"]),
        ("medium  shirt", ["Shirt, medium"]),
        ("gin", ["Dry gin", "Pink gin"]),
    ):
        page.get_by_label("Search products").fill(text)
        expect(listed(page, "#found")).to_have_text(names)
    expect(page.locator("#found small")).to_have_text(
        ["spirits · 19.90", "80 orders", "spirits · 22.00", "no orders yet"]
    )


def test_a_checkout_gets_the_best_sellers_that_a_product_page_does_not(visit, url):
    page = visit(url + "?item=gin")
    expect(listed(page)).to_have_text(["Tonic", "Lime", "Shaker"])
    expect(page.get_by_label("Product page")).to_be_checked()
    page.get_by_label("Checkout").check()
    expect(listed(page)).to_contain_text(["Tonic", "Milk", "Bread"])
    assert page.url == url + "?strategy=likely&item=gin"
    page.go_back()
    expect(page.get_by_label("Product page")).to_be_checked()
    expect(listed(page)).to_have_count(3)


def test_borrowed_and_pinned_entries_say_so(visit, url):
    page = visit(url)
    for item, name, reason in (
        ("pink", "Tonic", "Borrowed from the category of Pink gin: spirits sells with mixers."),
        ("shirt-m", "Tie", "Borrowed: bought with other variants of Shirt, medium."),
        ("shaker", "Jigger", "Pinned to Shaker in your catalogue."),
    ):
        page.goto(f"{url}?item={item}")
        row = page.locator("#recommended tr").filter(has=page.get_by_role("link", name=name))
        expect(row.locator(".reason")).to_have_text(reason)


def test_prices_and_categories_are_shown_filtered_and_downloaded(visit, url):
    page = visit(url + "?item=gin")
    for panel in ("#recommended", "#neighbours"):
        expect(page.locator(f"{panel} .facts")).to_contain_text(
            ["mixers · 1,20 €", "<b>fruit</b> · 0.40", "barware · 14.00"]
        )
    enter(page, "Price up to", "€ 1,20")
    expect(listed(page)).to_have_text(["Tonic", "Lime"])
    enter(page, "Price from", "1")
    expect(listed(page)).to_have_text(["Tonic"])
    expect(listed(page, "#popular")).to_have_text(["Milk", "Tonic"])
    expect(page.locator("#popular .filtered")).to_have_text("Only price up to 1.20, price from 1.")
    page.reload()
    expect(page.get_by_label("Price up to")).to_have_value("1.20")
    with page.expect_download() as started:
        page.get_by_role("button", name="Download the recommendations as CSV").click()
    (saved,) = csv.DictReader(started.value.path().read_text("utf-8-sig").splitlines())
    assert (saved["name"], saved["category"], saved["price"]) == ("Tonic", "mixers", "1,20 €")
    enter(page, "Price up to", "")
    expect(listed(page)).to_have_text(["Tonic", "Shaker"])


def test_a_refused_filter_is_set_aside_and_the_others_still_apply(visit, url):
    page = visit(url + "?item=gin&where=colour=red&where=category!=mixers&min_support=lots")
    expect(listed(page)).to_have_text(["Lime", "Shaker"])
    enter(page, "Price up to", "cheap")
    expect(page.locator("#filter-error")).to_have_text(
        re.compile("price is not applied.*minimum is not applied.*“colour=red” is not applied.*no attribute")
    )
    expect(page.get_by_label("Price up to")).to_have_attribute("aria-invalid", "true")
    expect(listed(page)).to_have_text(["Lime", "Shaker"])
    assert all(rows(page, panel) for panel in LISTS)
    expect(page.locator("#pairs .filtered")).to_have_text("Only category not mixers.")
    enter(page, "Price up to", "3")
    enter(page, "Minimum orders", "")
    page.get_by_role("button", name="Remove the filter colour=red").click()
    expect(listed(page)).to_have_text(["Lime"])
    expect(page.locator("#filter-error")).to_be_empty()


def test_an_empty_list_gives_its_true_reason(visit, url):
    page = visit(url)
    for choice, reason in (
        ("item=gin&min_support=100", "Dry gin is in only 80 orders, and this list needs 100."),
        ("item=gin&min_support=100&strategy=likely", "Dry gin is in only 80 orders"),
        ("item=gin&where=category=dips", "The filters leave nothing"),
        ("item=gin&min_support=50&where=category=barware", "The filters leave nothing"),
        ("item=salt", "Nothing is bought with this clearly more often than by chance."),
        ("item=chilli", "Nothing has been bought together in 2 orders yet"),
        ("item=bag&where=category=dips", "Nothing that can be shown has been bought with this."),
        ("item=nothing", "There are no orders to go by."),
    ):
        page.goto(f"{url}?{choice}")
        expect(page.locator("#recommended .empty")).to_contain_text(reason)
        expect(page.locator("#recommended .certificate")).to_be_hidden()
    expect(page.locator("#trending .empty")).to_contain_text("These orders have no dates to go by")


def test_no_old_list_stands_under_a_new_filter_while_the_service_is_down(visit, url):
    page = visit(url + "?item=gin", before=hurry)
    page.get_by_label("Search products").fill("salsa")
    assert all(rows(page, panel) for panel in (*LISTS, "#found"))
    expect(page.locator("#graph")).to_be_visible()
    page.route("**", lambda route: route.abort())
    expect(page.locator("#state")).to_have_text("Unreachable")
    expect(listed(page)).to_have_count(3)
    page.get_by_label("Search products").fill("lime")
    page.get_by_label("Filter by category").select_option("mixers")
    expect(page.locator(".empty")).to_have_text(
        ["This list can\u2019t be loaded until pairstream answers again."] * 6
    )
    expect(page.locator("main :is(a.item, .download, .certificate):visible")).to_have_count(0)
    page.unroute("**")
    expect(listed(page)).to_have_text(["Tonic"])
    expect(listed(page, "#found")).to_have_text(["Lime"])


def test_no_click_loses_more_of_the_cart_than_it_says(visit, url):
    page = visit(url + "?item=gin")
    page.locator("#recommended").get_by_role("link", name="Lime").click()
    expect(cart(page)).to_have_text(["Dry gin", "Lime"])
    page.locator("#popular").get_by_role("link", name="Milk").click()
    cart(page).first.click()
    page.locator("#recommended button.add").first.dblclick(delay=150)
    expect(cart(page)).to_have_text(["Dry gin", "Lime", "Milk", "Tonic"])
    # Names of one length, so that the next button comes to lie under the pointer.
    page.goto(url + "?item=x1&item=x2&item=x3")
    expect(page.locator("#cart .doubt")).to_have_text(["not found"] * 3)
    page.get_by_role("button", name="Remove x1 from the cart").dblclick()
    expect(cart(page)).to_have_text(["x2", "x3"])


def test_a_shared_cart_says_which_products_are_unknown_or_new(visit, url):
    page = visit(url + "?item=gin&item=<i>typo</i>&item=pink")
    expect(cart(page)).to_have_text(["Dry gin", "<i>typo</i>", "Pink gin"])
    expect(page.locator("#cart .doubt")).to_have_text(["", "not found", "no orders yet"])
    expect(page.locator("#cart-note")).to_contain_text("The lists ignore “<i>typo</i>”")
    page.get_by_role("button", name="Remove <i>typo</i> from the cart").click()
    expect(page.locator("#cart-note")).to_be_empty()


def test_the_page_speaks_a_merchandisers_words(visit, url):
    page = visit(url + "?item=gin")
    assert all(rows(page, panel) for panel in LISTS)
    jargon = r"sidecar|consumer|support|transaction|score|\bitems?\b|null|NaN|undefined"
    assert re.findall(jargon, page.locator("main").text_content(), re.IGNORECASE) == []
