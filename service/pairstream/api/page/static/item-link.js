// A product wherever it is shown: its name, a link that asks what goes with it, and a button that adds it.

import { addressWith, choice, choose } from "./choice.js";
import { element, find, setText } from "./dom.js";
import { printable } from "./format.js";
import { labelOf, onNames } from "./names.js";

export const itemName = (item) => named(element("span", "item"), item);

/** With `adds`, the link adds to the cart. Otherwise it may take the place of a lone product, but never of several. */
export const itemLink = (item, { adds = false } = {}) => named(element("a", adds ? "item adds" : "item"), item);

export function addButton(item) {
  const button = element("button", "add", "+");
  button.type = "button";
  button.title = "Add to the cart";
  button.ariaLabel = `Add ${labelOf(item)} to the cart`;
  button.addEventListener("click", () => openCart(cartWith(item)));
  return button;
}

export const cartWith = (item) => [...new Set([...choice().item, item])];

export function openCart(cart) {
  choose({ item: cart });
  find("#cart-title").focus({ preventScroll: true });
  find("#cart").scrollIntoView({ block: "nearest" });
}

export function refreshLinks() {
  document.querySelectorAll(".item").forEach(refreshName);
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

function cartAfter(link) {
  const { item } = link.dataset;
  return link.matches(".adds") || choice().item.length > 1 ? cartWith(item) : [item];
}

function named(node, item) {
  node.dir = "auto";
  node.dataset.item = item;
  return refreshName(node);
}

function refreshName(node) {
  const { item } = node.dataset;
  const [label, id] = [labelOf(item), printable(item)];
  const hasOwnName = label.toLowerCase() !== id.toLowerCase();
  setText(node, label);
  node.title = hasOwnName ? `${label} (${id})` : label;
  node.dataset.id = hasOwnName ? id : "";
  if (node.matches("a")) {
    node.href = addressWith({ item: cartAfter(node) });
    node.ariaCurrent = choice().item.includes(item) ? "true" : null;
  }
  return node;
}

// A double click's first half moves the rows or the cart's products, so its second half would hit another.
document.addEventListener(
  "click",
  (event) => {
    if (event.detail < 2 || !event.target.closest("#dashboard :is(a, button)")) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);
onNames(refreshLinks);
