"""An invented grocery's baskets, in which the most frequent pairs and the most similar ones differ.

Staples fill most baskets and belong with nothing. A few rare products are nearly always bought together.
One occasion after another is in fashion, so that something is always trending.
"""

import csv
import math
import random
import threading
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path

from pairstream.common.clock import REAL_CLOCK, Clock

SHOP_RATE = 500
# The shop sells a month's baskets in a minute, so its trends are as brief.
SHOP_TREND_HALF_LIFE = "30s"

_HEAD_START = 20_000
_HEAD_START_SECONDS = 600
_FASHION_SECONDS = 120
_TICK_SECONDS = 0.1


def _listed(text: str) -> list[str]:
    return text.split(", ")


STAPLES = _listed(
    "whole milk, bananas, white bread, eggs, potatoes, apples, butter, onions, cheddar, tomatoes, "
    "chicken breast, carrots, orange juice, toilet paper, sparkling water, yoghurt, cucumber, crisps"
)
# Bought for one occasion, so loosely alike.
_OCCASIONS = [
    _listed("burger buns, beef patties, charcoal, barbecue sauce"),
    _listed("spaghetti, passata, parmesan, fresh basil, minced beef"),
    _listed("tortillas, salsa, avocado, sour cream, jalapeños"),
    _listed("plain flour, caster sugar, baking powder, vanilla extract"),
    _listed("white rum, vodka, cola, ginger beer, soda water"),
    _listed("nappies, baby wipes, infant formula"),
    _listed("basmati rice, curry paste, coconut milk, naan"),
]
# Each pair, and how often a buyer of one takes the other too.
PLANTED = [
    ("nori sheets", "sushi rice", 0.9),
    ("fondue cheese", "kirsch", 0.86),
    ("mascarpone", "sponge fingers", 0.82),
    ("gin", "tonic water", 0.78),
    ("birthday candles", "party hats", 0.74),
    ("jam jars", "pectin", 0.7),
    ("bamboo whisk", "matcha", 0.66),
    ("cat litter", "litter scoop", 0.6),
    ("blinis", "caviar", 0.55),
    ("mozzarella", "pizza dough", 0.5),
    ("dashi stock", "miso paste", 0.44),
    ("mulling spices", "red wine", 0.36),
]
# These are only in the catalogue, so their lists are borrowed from their categories.
NEW_PRODUCTS = _listed("pink gin, baby lotion, self-raising flour")
_PINNED = {"passata": "finest olive oil"}
_STYLES = _listed(
    "organic, value, finest, local, family-size, mini, imported, farmhouse, premium, classic, own-brand, "
    "twin-pack, traditional, everyday, artisan, fair-trade, bulk, travel-size, seasonal, signature"
)
_GOODS = _listed(
    "almonds, anchovies, apricots, artichokes, bagels, biscuits, black tea, blueberries, brie, brioche, "
    "capers, cashews, chickpeas, chorizo, chutney, cider, cocoa, coffee beans, cornflakes, couscous, "
    "crackers, dates, feta, figs, fudge, gherkins, gnocchi, granola, green tea, ham, honey, hummus, ice "
    "cream, ketchup, kimchi, lemonade, lentils, liquorice, mackerel, marmalade, mayonnaise, muesli, "
    "mustard, noodles, oat milk, olive oil, olives, peanuts, pesto, pistachios, popcorn, porridge, "
    "pretzels, quinoa, raisins, salami, sardines, shampoo, shortbread, soap, soy sauce, tahini, tofu, "
    "toothpaste, tuna, vinegar, waffles, walnuts"
)

# What no category lists, with or without its style, is in "pantry".
_CATEGORIES = {
    "baby": "nappies, baby wipes, infant formula, baby lotion",
    "bakery": "white bread, burger buns, naan, tortillas, bagels, brioche, waffles, pizza dough, blinis",
    "baking": "plain flour, caster sugar, baking powder, vanilla extract, self-raising flour",
    "dairy and eggs": "whole milk, eggs, butter, cheddar, yoghurt, parmesan, sour cream, fondue cheese, "
    "mascarpone, mozzarella, brie, feta, ice cream",
    "drinks": "orange juice, sparkling water, kirsch, matcha, red wine, black tea, cider, "
    "cocoa, coffee beans, green tea, lemonade, oat milk",
    "fruit and vegetables": "bananas, potatoes, apples, onions, tomatoes, carrots, cucumber, fresh basil, "
    "avocado, jalapeños, apricots, artichokes, blueberries, dates, figs",
    "household": "toilet paper, charcoal, birthday candles, party hats, jam jars, "
    "bamboo whisk, cat litter, litter scoop, shampoo, soap, toothpaste",
    "meat and fish": "chicken breast, minced beef, beef patties, caviar, anchovies, chorizo, ham, mackerel, "
    "salami, sardines, tuna",
    "mixers": "tonic water, cola, ginger beer, soda water",
    "snacks": "crisps, sponge fingers, almonds, biscuits, cashews, crackers, fudge, liquorice, peanuts, "
    "pistachios, popcorn, pretzels, raisins, shortbread, walnuts",
    "spirits": "gin, white rum, vodka, pink gin",
}
_SOLD_OUT_STYLE = "seasonal"


def write_catalogue(path: Path) -> None:
    """Every product with a name, a category and a price. The seasonal ones are sold out, and so hidden."""
    category_of = {good: category for category, goods in _CATEGORIES.items() for good in _listed(goods)}
    occasional = [product for occasion in _OCCASIONS for product in occasion]
    planted = [product for first, second, _ in PLANTED for product in (first, second)]
    products = [("", product) for product in STAPLES + occasional + planted + NEW_PRODUCTS]
    products += [(style, good) for style in _STYLES for good in _GOODS]
    draw = random.Random(0)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["item", "name", "category", "price", "hidden", "pinned"])
        for style, good in products:
            item = f"{style} {good}".strip()
            price = f"{int(draw.lognormvariate(1, 0.6))}.{draw.choice((29, 49, 99))}"
            is_hidden = str(style == _SOLD_OUT_STYLE).lower()
            category = category_of.get(good, "pantry")
            writer.writerow([item, item.capitalize(), category, price, is_hidden, _PINNED.get(item)])


class Shop:
    def __init__(self, seed: int | None = None) -> None:
        self._random = random.Random(seed)
        tail = [f"{style} {good}" for style in _STYLES for good in _GOODS]
        random.Random(0).shuffle(tail)
        self._products = STAPLES + tail
        self._popularity = list(accumulate(1 / (rank + 3) ** 1.2 for rank in range(len(self._products))))

    def basket(self, second: float = -math.inf) -> list[str]:
        """`second` counts from the shop's opening. The first fashion began shortly before it."""
        draw = self._random
        size = 1 + int(draw.expovariate(1 / 5))
        items = draw.choices(self._products, cum_weights=self._popularity, k=size)
        occasion = draw.choice(_OCCASIONS) if draw.random() < 0.12 else []
        fashions_begun = second / _FASHION_SECONDS + 0.5
        if fashions_begun >= 0 and draw.random() < 0.07:
            occasion = _OCCASIONS[int(fashions_begun) % len(_OCCASIONS)]
        items += [item for item in occasion if draw.random() < 0.45]
        if draw.random() < 0.04:
            one, other, together = draw.choice(PLANTED)
            items += [one, other] if draw.random() < together else [draw.choice((one, other))]
        return list(dict.fromkeys(items))


def head_start_seconds() -> list[float]:
    """When each of the first baskets was bought, counting from the shop's opening."""
    return [_HEAD_START_SECONDS * (number / _HEAD_START - 1) for number in range(_HEAD_START)]


def shop_traffic(rate: float, stop: threading.Event, clock: Clock = REAL_CLOCK) -> Iterator[list[list[str]]]:
    """Enough baskets at once for a first answer, and then a rate that rises and falls around `rate`."""
    shop = Shop()
    yield [shop.basket(second) for second in head_start_seconds()]
    due = 0.0
    opened = last_tick = clock.monotonic()
    while not clock.wait(_TICK_SECONDS, stop):
        now = clock.monotonic()
        current_rate = rate * (1 + 0.3 * math.sin(now / 15))
        due = due % 1 + current_rate * min(now - last_tick, 1)
        last_tick = now
        yield [shop.basket(now - opened) for _ in range(int(due))]
