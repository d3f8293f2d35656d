// The product search. Choosing a result adds it to the cart.

import { explain, get } from "./api.js";
import { factsTag, learnFacts, showFacts } from "./catalogue.js";
import { element, find, redraw, setText, syncChildren } from "./dom.js";
import { counted } from "./format.js";
import { cartWith, itemLink, onItemClick, openCart } from "./item-link.js";
import { Poll } from "./polling.js";

const TYPING_PAUSE_MS = 150;
const MATCHES = 20;
const section = find("#explore");
const box = find("#query");
const found = find("#found");
let typing;
let shownFor = "";
let wantsFirstMatch = false;

const rows = {
  key: ({ item }) => item,
  create: ({ item }) => element("tr", "", element("td", "", itemLink(item, { adds: true }), factsTag(), element("small", "count"))),
  update(row, { item, support }) {
    showFacts(row, item);
    setText(find(".count", row), support ? counted(support, "order") : "no orders yet");
  },
};

// Seldom, because a search may read every name.
export const searchPoll = new Poll(search, 10);

async function search(signal) {
  const q = box.value.trim();
  found.hidden = !q;
  if (!q) return show(q, [], "");
  let items;
  try {
    ({ items } = await get("items", { q, k: MATCHES }, signal));
    await learnFacts(items, signal);
  } catch (error) {
    signal.throwIfAborted();
    wantsFirstMatch = false;
    if (explain(error) || q !== shownFor) show(q, [], explain(error) ?? "Search is off until pairstream answers again.");
    return;
  }
  if (wantsFirstMatch && items.length) return take(cartWith(items[0].item));
  wantsFirstMatch = false;
  redraw(section, () => show(q, items, summary(items.length)));
}

function show(q, items, lead) {
  shownFor = q;
  syncChildren(find("tbody", found), items, rows);
  find("table", found).hidden = !items.length;
  setText(find(".lead", found), lead);
}

function summary(matches) {
  if (!matches) return "No product has all these words in its name or code.";
  return matches < MATCHES ? `${counted(matches, "product")} found.` : `The best ${MATCHES} matches.`;
}

function take(cart) {
  clearTimeout(typing);
  box.value = "";
  wantsFirstMatch = false;
  searchPoll.restart();
  openCart(cart);
}

onItemClick(take);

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
