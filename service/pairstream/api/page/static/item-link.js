// An item wherever it is shown: a link that asks what goes with it, and a button that adds it to the cart.

import { addressWith, choice, choose } from "./choice.js";
import { element, find, setText } from "./dom.js";
import { printable } from "./format.js";
import { labelOf, onNames } from "./names.js";

/** The link makes the item the whole cart or, with `adds`, a part of it. */
export function itemLink(item, { adds = false } = {}) {
  const link = element("a", adds ? "item adds" : "item");
  link.dir = "auto";
  link.dataset.item = item;
  return refreshLink(link);
}

export function addButton(item) {
  const button = element("button", "add", "+");
  button.type = "button";
  button.title = "Add to the cart";
  button.ariaLabel = `Add ${labelOf(item)} to the cart`;
  button.addEventListener("click", () => {
    choose({ item: cartWith(item) });
    find("#cart-title").focus({ preventScroll: true });
  });
  return button;
}

export const cartWith = (item) => [...new Set([...choice().item, item])];

export function refreshLinks() {
  document.querySelectorAll("a.item").forEach(refreshLink);
}

/** The listener gets the new cart. Clicks that ask for a new tab or window are left to the browser. */
export function onItemClick(listener) {
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a.item");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    listener(cartAfter(link));
  });
}

const cartAfter = (link) => (link.matches(".adds") ? cartWith(link.dataset.item) : [link.dataset.item]);

function refreshLink(link) {
  const { item } = link.dataset;
  const [label, id] = [labelOf(item), printable(item)];
  const hasOwnName = label.toLowerCase() !== id.toLowerCase();
  setText(link, label);
  link.title = hasOwnName ? `${label} (${id})` : label;
  link.dataset.id = hasOwnName ? id : "";
  link.href = addressWith({ item: cartAfter(link) });
  link.ariaCurrent = choice().item.includes(item) ? "true" : null;
  return link;
}

onNames(refreshLinks);
