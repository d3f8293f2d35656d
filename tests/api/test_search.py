"""`/items`: finding products by the words that people type, and describing them by id."""

import random
import re
import unicodedata

import pytest

from pairstream.mining.items.names import Names
from pairstream.mining.items.search import match_grades
from tests.api.serving import live_sidecar
from tests.support.catalogue import write_rows

NAMES = {
    "85099B": "JUMBO BAG RED  RETROSPOT",
    "85099C": "JUMBO BAG BLUE",
    "1": "Jalapeños, sliced",
    "2": "Ben & Jerry's T-shirt",
    "3": "Smørrebrød «Straße»",
    "4": "Virgin olive oil",
    "5": "Ginger",
    "6": "Sloe gin",
    "7": "Гречнёвая крупа 🌾",
    "+": "Postage",
}
ROWS = {item: {"name": name} for item, name in NAMES.items()} | {
    "new": {"name": "Pink gin", "price": "9.50"},
    "gone": {"name": "Old gin", "hidden": True},
}
# Earlier products sell more.
STREAM = [[item] for rank, item in enumerate(NAMES) for _ in range(20 - rank)] + [["gone", "no row"]]


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    file = write_rows(tmp_path_factory.mktemp("catalogue") / "products.csv", ROWS)
    with live_sidecar(tmp_path_factory.mktemp("state"), catalogue=file, stream=STREAM) as served:
        yield served


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("red jumbo bag", ["85099B"]),
        ("bag,  JUMBO", ["85099B", "85099C"]),
        ("red retrospot", ["85099B"]),
        ("85099c", ["85099C"]),
        ("jalapenos", ["1"]),
        ("jalapen\u0303os", ["1"]),
        ("jerrys tshirt", ["2"]),
        ("t shirt jerry\u2019s", ["2"]),
        ("strasse smorrebrod", ["3"]),
        ("🌾 гречневая", ["7"]),
        ("gin", ["6", "new", "5", "4"]),
        ("5", ["5", "85099B", "85099C"]),
        ("+", ["+"]),
        ("?", []),
        ("red blue", []),
    ],
)
def test_words_match_in_any_order_and_whole_ones_come_first(api, text, expected):
    assert [one["item"] for one in api.get("/items", q=text)["items"]] == expected
    assert [one["item"] for one in api.get("/items", q=text, k=1)["items"]] == expected[:1]


def test_items_are_described_as_they_were_asked_for(api):
    assert api.get("/items", item=["new", "1.0", "gone", "no row", "nothing"])["items"] == [
        {"item": "new", "support": 0, "name": "Pink gin", "attributes": ROWS["new"]},
        {"item": "1.0", "support": 18, "name": NAMES["1"], "attributes": ROWS["1"]},
        {
            "item": "gone",
            "support": 1,
            "name": "Old gin",
            "attributes": {"name": "Old gin", "hidden": "true"},
        },
        {"item": "no row", "support": 1, "name": None, "attributes": None},
        {"item": "nothing", "support": 0, "name": None, "attributes": None},
    ]
    assert api.code("/items", item="x" * 4097) == 422


def plain_words(text):
    letters = (one for one in unicodedata.normalize("NFKD", text) if not unicodedata.combining(one))
    return re.findall(r"[\w🍸]+", "".join(letters).casefold())


def plain_grade(name, word):
    spaced, loose = f" {' '.join(plain_words(name))} ", " ?".join(word)
    return next(
        (3 - at for at, form in enumerate([f" {loose} ", f" {loose}", word]) if re.search(form, spaced)), 0
    )


def test_grades_are_those_of_a_plain_search():
    draw = random.Random(0)

    def text(longest):
        return "".join(draw.choices("aAbsßéE  -.\n한🍸\ufdfa", k=draw.randint(0, longest)))

    names = [text(10) for _ in range(150)] + ["\ufdfa" * 12]
    for wanted in (text(4) for _ in range(60)):
        expected = [min((plain_grade(name, one) for one in plain_words(wanted)), default=0) for name in names]
        assert match_grades(Names.of(names), wanted).tolist() == expected, wanted
