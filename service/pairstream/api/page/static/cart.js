// The items that the reader has chosen.

import { get } from "./api.js";
import { choice, choose, onChoice } from "./choice.js";
import { element, find, redraw, removeButton, setText, syncChildren } from "./dom.js";
import { itemLink } from "./item-link.js";
import { isMentioned, labelOf, onNames } from "./names.js";

const chips = {
  key: (item) => item,
  create: (item) => element("li", "chip", itemLink(item), removeButton(() => remove(item))),
  update: (chip, item) => (find("button", chip).ariaLabel = `Remove ${labelOf(item)} from the cart`),
};

/** "gin", or "this cart". */
export function cartLabel() {
  const { item: cart } = choice();
  return cart.length === 1 ? labelOf(cart[0]) : "this cart";
}

/** An item from the address has no name yet, and may be in no list. */
export async function lookUpCartNames(signal) {
  const unnamed = choice().item.filter((item) => !isMentioned(item));
  for (const q of unnamed) await get("items", { q, k: 1 }, signal).catch(() => null);
}

function remove(item) {
  choose({ item: choice().item.filter((one) => one !== item) });
}

function showCart() {
  const { item: cart } = choice();
  redraw(find("#explore"), () => syncChildren(find("#cart ul"), cart, chips));
  find("#cart").hidden = find("#answers").hidden = !cart.length;
  find("#query").placeholder = cart.length ? "Add another item" : "Search items";
  for (const label of document.querySelectorAll("#answers h3 bdi")) setText(label, cart.length ? cartLabel() : "");
}

find("#clear-cart").addEventListener("click", () => {
  choose({ item: [] });
  find("#query").focus();
});
onChoice(showCart);
onNames(showCart);
showCart();
