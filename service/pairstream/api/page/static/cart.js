// The products that the reader has chosen.

import { lookUp } from "./catalogue.js";
import { choice, choose, onChoice } from "./choice.js";
import { element, find, redraw, removeButton, setText, syncChildren } from "./dom.js";
import { itemName } from "./item-link.js";
import { labelOf, onNames } from "./names.js";

// For each product of the cart that is in no order, what to say of it.
let remarks = new Map();

const chips = {
  key: (item) => item,
  create: (item) => element("li", "chip", itemName(item), element("small", "doubt"), removeButton(() => remove(item))),
  update(chip, item) {
    setText(find(".doubt", chip), remarks.get(item) ?? "");
    find("button", chip).ariaLabel = `Remove ${labelOf(item)} from the cart`;
  },
};

/** "gin", or "this cart". */
export function cartLabel() {
  const { item: cart } = choice();
  return cart.length === 1 ? labelOf(cart[0]) : "this cart";
}

/** A product from a shared address has no name yet, and may not exist. */
export async function refreshCart(signal) {
  const found = await lookUp(choice().item, signal).catch(() => null);
  if (!found) return;
  const unsold = found.filter(({ support }) => !support);
  remarks = new Map(unsold.map(({ item, attributes }) => [item, attributes ? "no orders yet" : "not found"]));
  showCart();
}

function remove(item) {
  choose({ item: choice().item.filter((one) => one !== item) });
}

function showCart() {
  const { item: cart } = choice();
  redraw(find("#explore"), () => syncChildren(find("#cart ul"), cart, chips));
  const unknown = cart.filter((item) => remarks.get(item) === "not found").map((item) => `“${labelOf(item)}”`);
  setText(find("#cart-note"), unknown.length ? `The lists ignore ${unknown.join(", ")}, which no order or catalogue mentions.` : "");
  find("#cart").hidden = find("#answers").hidden = !cart.length;
  find("#query").placeholder = cart.length ? "Add another product" : "Search products";
  for (const label of document.querySelectorAll("#answers h3 bdi")) setText(label, cart.length ? cartLabel() : "");
}

find("#clear-cart").addEventListener("click", () => {
  choose({ item: [] });
  find("#query").focus();
});
onChoice(showCart);
onNames(showCart);
showCart();
