// The item search. Choosing a result adds it to the cart. With an empty box and cart, it offers the commonest.

import { get } from "./api.js";
import { choice, choose } from "./choice.js";
import { element, find, redraw, setText, syncChildren } from "./dom.js";
import { brief, counted } from "./format.js";
import { cartWith, itemLink, onItemClick } from "./item-link.js";
import { Poll } from "./polling.js";
import { explain } from "./ranking.js";

const TYPING_PAUSE_MS = 150;
const MATCHES = 20;
const SUGGESTIONS = 8;
const section = find("#explore");
const box = find("#query");
const found = find("#found");
let typing;
let wantsFirstMatch = false;

const rows = {
  key: ({ item }) => item,
  create: ({ item }) => element("tr", "", element("td", "", itemLink(item, { adds: true })), element("td", "count")),
  update: (row, { support }) => setText(find(".count", row), brief(support)),
};

// Seldom, because a search may read every name.
export const searchPoll = new Poll(search, 10);

async function search(signal) {
  const q = box.value.trim();
  const k = q ? MATCHES : SUGGESTIONS;
  found.hidden = choice().item.length > 0 && !q;
  if (found.hidden) return;
  let items;
  try {
    ({ items } = await get("items", { q, k }, signal));
  } catch (error) {
    if (explain(error)) show([], explain(error));
    return;
  }
  if (wantsFirstMatch && items.length) return openCart(cartWith(items[0].item));
  wantsFirstMatch = false;
  redraw(section, () => show(items, summary(q, items.length, k)));
}

function show(items, lead) {
  syncChildren(find("tbody", found), items, rows);
  find("table", found).hidden = !items.length;
  setText(find(".lead", found), lead);
}

function summary(q, matches, k) {
  if (!q) return matches ? "Search for an item, or start from one of the commonest." : "No items yet.";
  if (!matches) return "No item’s name contains that.";
  return matches < k ? `${counted(matches, "item")} found.` : `The ${k} commonest matches.`;
}

function openCart(cart) {
  clearTimeout(typing);
  box.value = "";
  wantsFirstMatch = false;
  choose({ item: cart });
  searchPoll.restart();
  find("#cart-title").focus({ preventScroll: true });
  find("#cart").scrollIntoView({ block: "nearest" });
}

onItemClick(openCart);

box.addEventListener("input", () => {
  clearTimeout(typing);
  wantsFirstMatch = false;
  searchPoll.stop();
  typing = setTimeout(() => searchPoll.restart(), TYPING_PAUSE_MS);
});

find("#search").addEventListener("submit", (event) => {
  event.preventDefault();
  clearTimeout(typing);
  wantsFirstMatch = Boolean(box.value.trim());
  searchPoll.restart();
});

section.addEventListener("keydown", (event) => {
  const stops = [box, ...(found.hidden ? [] : found.querySelectorAll("a"))];
  const [place, step] = [stops.indexOf(event.target), { ArrowDown: 1, ArrowUp: -1 }[event.key]];
  if (place < 0 || event.isComposing || !stops[place + step]) return;
  event.preventDefault();
  stops[place + step].focus();
});
